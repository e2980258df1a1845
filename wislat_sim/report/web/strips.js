// A strip per receiver: its spectrogram, its detected Doppler, and a cursor at the time shown.

// White to dark blue, as in the figures: one [red, green, blue, alpha] per level of a spectrum.
const SHADES = Array.from({ length: 16 }, (_, level) => {
  const stops = [[247, 251, 255], [198, 219, 239], [107, 174, 214], [33, 113, 181], [8, 48, 107]];
  const place = (level / 15) * (stops.length - 1);
  const k = Math.min(Math.floor(place), stops.length - 2);
  return [...stops[k].map((low, c) => low + (place - k) * (stops[k + 1][c] - low)), 255];
});
const TIME_STEPS_S = [0.2, 0.5, 1, 2, 5, 10, 15, 30, 60];

class Strips {
  constructor(canvas, scene) {
    this.canvas = canvas;
    this.scene = scene;
    this.picture = document.createElement("canvas");
    this.painted = null;
    canvas.style.setProperty("--strips", scene.strips);
  }

  /** The time under a pointer. */
  timeAt(event) {
    const x = event.clientX - this.canvas.getBoundingClientRect().left;
    return this.start + clamp((x - this.left) / this.width, 0, 1) * (this.end - this.start);
  }

  pixel(time) {
    return this.left + ((time - this.start) / (this.end - this.start)) * this.width;
  }

  draw(time, start, end) {
    const context = freshContext(this.canvas);
    this.start = start;
    this.end = end;
    this.left = 34;
    this.width = this.canvas.clientWidth - this.left - 2;
    const bottom = this.canvas.clientHeight - 34;
    if (this.width <= 0 || bottom <= 0) return;
    const pitch = bottom / this.scene.strips;
    const hasSpectra = this.paintSpectra();
    for (let m = 0; m < this.scene.strips; m++) {
      const box = { left: this.left, top: m * pitch + 18, width: this.width, height: pitch - 18 };
      if (hasSpectra) {
        const bins = this.picture.height / this.scene.strips;
        const source = [0, m * bins, this.picture.width, bins];
        context.drawImage(this.picture, ...source, box.left, box.top, box.width, box.height);
      }
      this.drawDoppler(context, box, m);
      this.drawTitle(context, box, m);
      outline(context, box);
      const x = Math.round(this.pixel(time));
      strokeLine(context, [[x, box.top], [x, box.top + box.height]], "white", 4);
      strokeLine(context, [[x, box.top], [x, box.top + box.height]], COLOUR.ink, 2);
    }
    this.drawTimes(context, bottom);
  }

  /** Paint the spectra in view, receiver under receiver, unless they are painted already. */
  paintSpectra() {
    const { spectra, strips, spectrum_step_s: step } = this.scene;
    if (!spectra.length) return false;
    const columns = Math.ceil(this.width);
    const wanted = [this.start, this.end, columns, spectra.at(-1)[0]].join();
    if (wanted === this.painted) return true;
    this.painted = wanted;
    const height = spectra.at(-1)[1].length;
    const bins = height / strips;
    const image = new ImageData(columns, height);
    for (let column = 0; column < columns; column++) {
      const time = this.start + ((column + 0.5) / columns) * (this.end - this.start);
      const nearest = spectra[indexAt(spectra, time + step / 2)];
      if (!nearest || time - nearest[0] > 2 * step) continue;
      for (let k = 0; k < height; k++) {
        const row = k - (k % bins) + (bins - 1 - (k % bins)); // the highest frequency on top
        const shade = SHADES[nearest[1].charCodeAt(k) - 97] ?? SHADES[0];
        const at = 4 * (row * columns + column);
        for (let c = 0; c < 4; c++) image.data[at + c] = shade[c];
      }
    }
    this.picture.width = columns;
    this.picture.height = height;
    this.picture.getContext("2d").putImageData(image, 0, 0);
    return true;
  }

  drawDoppler(context, box, m) {
    const [low, high] = this.scene.band_hz;
    const y = (hz) => box.top + ((high - hz) / (high - low)) * box.height;
    const step = roundStep(((high - low) * 18) / Math.max(box.height, 40));
    for (const hz of ticks(low, high, step)) {
      label(context, signed(hz), box.left - 5, y(hz), "right");
      if (this.scene.spectra.length) continue;
      strokeLine(context, [[box.left, y(hz)], [box.left + box.width, y(hz)]], COLOUR.grid, 1);
    }
    const line = between(this.scene.doppler, this.start, this.end).map((sample) =>
      sample[m + 1] === null ? null : [this.pixel(sample[0]), y(sample[m + 1])],
    );
    context.save();
    clipTo(context, box);
    strokeLine(context, line, COLOUR.device, 1.3);
    context.restore();
  }

  drawTitle(context, box, m) {
    const lead = `Rx ${m + 1} (Hz)`;
    label(context, lead, box.left, box.top - 8, "left", COLOUR.ink);
    // Logs' names differ at their ends, so a long one loses its beginning.
    const room = box.width - context.measureText(lead).width - 20;
    const whole = [...this.scene.receivers[m].name];
    const kept = whole.slice(-120);
    while (kept.length && context.measureText(kept.join("")).width > room) kept.shift();
    const name = (kept.length < whole.length ? "…" : "") + kept.join("");
    label(context, name, box.left + box.width, box.top - 8, "right");
  }

  drawTimes(context, bottom) {
    const least = ((this.end - this.start) * 60) / this.width;
    const step = TIME_STEPS_S.find((candidate) => candidate >= least) ?? 60;
    const inSeconds = this.end <= 60;
    for (const time of ticks(this.start, this.end, step)) {
      const x = this.pixel(time);
      const text = inSeconds ? signed(time) : clockText(time, step < 1 ? 1 : 0);
      strokeLine(context, [[x, bottom], [x, bottom + 4]], COLOUR.edge, 1);
      const fits = x + context.measureText(text).width / 2 <= this.canvas.clientWidth;
      if (fits) label(context, text, x, bottom + 12, "center");
    }
    label(context, inSeconds ? "Time (s)" : "Time", this.left + this.width / 2, bottom + 26, "center");
  }
}
