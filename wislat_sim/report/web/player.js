// The clock and the controls, which move the floor plan and the strips together.

const WHOLE_S = 60; // a walk up to this long is shown whole
const WINDOW_S = 30; // of a longer or a live one, this much, in which single steps still show
const LAG_S = 0.3; // rows arrive in bursts; the live dot runs this far behind, and so runs smoothly
const SWIPE_PX = 12; // a finger that has moved this far sideways drags, and does not scroll
const STATES = { searching: "Searching", walking: "Walking", standing: "Standing" };

/** The scene that report/scene.py packed into the page. */
function unpackScene() {
  const bytes = Uint8Array.from(atob(byId("player").dataset.scene), (c) => c.charCodeAt(0));
  const text = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(text).json();
}

class Player {
  /** A live scene grows; call `refresh` when it has. */
  constructor(scene, live) {
    this.scene = scene;
    this.growing = live;
    this.playing = live;
    this.following = live; // keeping up with the newest row
    this.stale = false; // the newest row is no longer news
    this.dragging = false;
    this.frame = null;
    this.lastFrameMs = null;
    this.time = this.first;
    this.start = this.first;
    byId("player").hidden = false;
    this.plan = new MapView(byId("map"), scene);
    this.strips = new Strips(byId("strips"), scene);
    this.listen();
    this.draw();
  }

  get first() {
    return this.scene.rows[0]?.[0] ?? 0;
  }

  get last() {
    return this.scene.rows.at(-1)?.[0] ?? 0;
  }

  /** Whether the dot would pass for the walker's present place, which is not known. */
  get showsStale() {
    return this.stale && (this.following || this.time >= this.last);
  }

  listen() {
    byId("play").onclick = () => this.toggle();
    byId("now").onclick = () => this.follow();
    byId("seek").oninput = (event) => this.seek(Number(event.target.value));
    byId("player").onkeydown = (event) => this.press(event);
    const strips = byId("strips");
    let pressed = null;
    strips.onpointerdown = (event) => {
      if (event.button !== 0) return;
      strips.setPointerCapture(event.pointerId);
      pressed = event;
      this.dragging = event.pointerType === "mouse"; // a finger may be about to scroll
      strips.onpointermove(event);
    };
    strips.onpointermove = (event) => {
      if (!pressed) return;
      const [across, down] = [event.clientX - pressed.clientX, event.clientY - pressed.clientY].map(Math.abs);
      this.dragging ||= across > Math.max(SWIPE_PX, down);
      if (this.dragging) this.seek(this.strips.timeAt(event));
    };
    // A tap. A swipe that scrolls is cancelled, and never ends so.
    strips.onpointerup = (event) => pressed && this.seek(this.strips.timeAt(event));
    strips.onlostpointercapture = () => {
      pressed = null;
      this.dragging = false;
      this.animate();
    };
    new ResizeObserver(() => this.draw()).observe(byId("map"));
  }

  press(event) {
    const own = event.target.matches("select") || (event.target.matches("button") && event.key === " ");
    if (own || event.ctrlKey || event.metaKey || event.altKey) return;
    const step = event.shiftKey ? 10 : 1;
    const action = {
      " ": () => this.toggle(),
      ArrowLeft: () => this.seek(this.time - step),
      ArrowRight: () => this.seek(this.time + step),
      Home: () => this.seek(this.first),
      End: () => (this.growing ? this.follow() : this.seek(this.last)),
      "-": () => this.changeSpeed(-1),
      "+": () => this.changeSpeed(1),
      "=": () => this.changeSpeed(1),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }

  changeSpeed(by) {
    const speed = byId("speed");
    speed.selectedIndex = clamp(speed.selectedIndex + by, 0, speed.length - 1);
  }

  toggle() {
    this.playing = !this.playing;
    this.following = false;
    if (this.playing && !this.growing && this.time >= this.last) this.time = this.first;
    this.draw();
    this.animate();
  }

  seek(time) {
    this.following = false;
    this.time = clamp(time, this.first, this.last);
    this.draw();
  }

  follow() {
    this.following = true;
    this.playing = true;
    this.time = this.last;
    this.draw();
    this.animate();
  }

  /** Show what has been added to the scene. */
  refresh() {
    this.plan.measure();
    this.time = clamp(this.time, this.first, this.last);
    if (this.following && this.last - this.time > 5 * LAG_S) this.time = this.last - LAG_S;
    if (this.frame === null) this.draw();
    this.animate();
  }

  /** No more rows will come; what is here can still be replayed. */
  finish() {
    if (document.activeElement === byId("now")) byId("player").focus({ preventScroll: true });
    this.growing = false;
    if (this.following) {
      this.time = this.last;
      this.playing = false;
      this.following = false;
    }
    this.draw();
  }

  animate() {
    if (this.frame !== null) return;
    if (this.playing && !this.dragging) this.frame = requestAnimationFrame((ms) => this.advance(ms));
    else this.lastFrameMs = null;
  }

  advance(nowMs) {
    // A hidden tab gets no frames, and goes on from where it was.
    const elapsed = Math.min((nowMs - (this.lastFrameMs ?? nowMs)) / 1000, 0.5);
    this.frame = null;
    this.lastFrameMs = nowMs;
    if (this.playing && !this.dragging) {
      const catchUp = clamp((this.last - this.time) / LAG_S, 0.5, 4);
      const speed = this.following ? catchUp : Number(byId("speed").value);
      this.time = Math.min(this.time + speed * elapsed, this.last);
    }
    const atEnd = this.playing && this.time >= this.last;
    if (atEnd) {
      this.following = this.growing;
      this.playing = this.growing;
      this.lastFrameMs = null;
    }
    this.draw();
    if (!atEnd) this.animate();
  }

  /** The start and end of the time in view, which the cursor pushes along. */
  view() {
    const duration = this.last - this.first;
    if (!this.growing && duration <= WHOLE_S) return [this.first, this.first + (duration || 1)];
    if (!this.dragging) {
      const pushed = clamp(this.start, this.time - 0.9 * WINDOW_S, this.time - 0.1 * WINDOW_S);
      const latest = this.growing ? Infinity : this.last - WINDOW_S;
      this.start = Math.max(Math.min(pushed, latest), this.first);
    }
    return [this.start, this.start + WINDOW_S];
  }

  draw() {
    const [start, end] = this.view();
    this.plan.draw(this.time, start, this.following ? this.time : end, this.showsStale);
    this.strips.draw(this.time, start, end);
    this.showReading();
    this.showControls();
  }

  showReading() {
    const { x, y, radius, state } = walkerAt(this.scene.rows, this.time);
    const within = radius === null ? "" : ` ± ${metres(radius)} m`;
    const nobody = this.scene.rows.length ? "nobody is found" : "no measurements yet";
    const word = x === null ? STATES.searching : (STATES[state] ?? "Walker");
    const stale = this.showsStale && this.scene.rows.length;
    byId("state").textContent = stale ? (x === null ? "Stale" : "Last seen") : word;
    byId("age").hidden = !stale && (this.following || !this.growing);
    byId("age").textContent = stale ? "Stale: no new positions" : `Not live: ${Math.round(this.last - this.time)} s behind`;
    byId("position").textContent = x === null ? nobody : `(${metres(x)}, ${metres(y)})${within || " m"}`;
  }

  showControls() {
    const seek = byId("seek");
    seek.min = this.first;
    seek.max = this.last;
    seek.value = this.following ? this.last : this.time;
    seek.setAttribute("aria-valuetext", clockText(this.time));
    const total = this.following ? "" : ` / ${clockText(this.last, 1)}`;
    byId("clock").textContent = clockText(this.time, 1) + total;
    // Replacing a button's text between press and release would lose the click in some browsers.
    const verb = this.playing ? "Pause" : "Play";
    if (byId("play").textContent !== verb) byId("play").textContent = verb;
    byId("now").hidden = !this.growing;
    byId("now").setAttribute("aria-pressed", this.following); // disabling it would drop the focus
    const parts = [
      this.scene.rows.some((row) => row[3] !== null) && "Rings are 95% radii.",
      this.scene.spectra.length && "Blue is the echo's power over the noise.",
      this.scene.doppler.length && "Orange is the detected Doppler.",
      this.scene.strips < this.scene.receivers.length &&
        `Only the first ${this.scene.strips} receivers have a strip.`,
    ];
    const legend = parts.filter(Boolean).join(" ");
    if (byId("legend").textContent !== legend) byId("legend").textContent = legend;
  }
}
