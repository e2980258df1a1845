// The floor plan: the building, the devices, the walk, and the walker with their 95% radius.

const TRAIL_S = 5; // about five metres of walking
const LEAP_M_S = 8; // nobody walks faster, so the tracker has found the walker elsewhere
const MARGIN_M = 0.7;
const WIDEST_RING = 0.2; // of the map's shorter side; a receiver's wider radius is only written
const FULL_TINT = 0.1; // of the same; a wider disc round the walker is paler in proportion

/** Whether the walker went from one row's position to the next row's. */
function joined(row, next) {
  if (!row || !next || row[1] === null || next[1] === null) return false;
  return Math.hypot(next[1] - row[1], next[2] - row[2]) <= LEAP_M_S * (next[0] - row[0]) + 0.1;
}

/** The walker at a time, between two rows if need be; x and y are null while nobody is found. */
function walkerAt(rows, time) {
  const k = Math.max(indexAt(rows, time), 0);
  if (!rows[k]) return { x: null, y: null, radius: null, state: null };
  const [start, x, y, radius, state] = rows[k];
  const next = rows[k + 1];
  if (!joined(rows[k], next) || time <= start) return { x, y, radius, state };
  const share = (time - start) / (next[0] - start);
  return { x: x + share * (next[1] - x), y: y + share * (next[2] - y), radius, state };
}

class MapView {
  constructor(canvas, scene) {
    this.canvas = canvas;
    this.scene = scene;
    this.measure();
  }

  /** Find what must be in view: the walls, the devices and the walk, but never their radii. */
  measure() {
    const { ap, walls, receivers } = this.scene;
    const points = [ap, ...walls.flat(), ...receivers.map(({ x, y }) => [x, y])];
    for (const [, x, y] of this.scene.rows) points.push([x, y]);
    const known = points.filter(([x]) => x !== null);
    // Half metres, so that a live map does not creep with every step.
    this.limits = [0, 1].map((axis) => [
      Math.floor(2 * known.reduce((low, p) => Math.min(low, p[axis]), ap[axis])) / 2 - MARGIN_M,
      Math.ceil(2 * known.reduce((high, p) => Math.max(high, p[axis]), ap[axis])) / 2 + MARGIN_M,
    ]);
  }

  /** Draw the walker at `time`, over the part of the walk from `start` to `end`. */
  draw(time, start, end, stale) {
    const context = freshContext(this.canvas);
    this.box = {
      left: 44,
      top: 1,
      width: this.canvas.clientWidth - 45,
      height: this.canvas.clientHeight - 35,
    };
    if (this.box.width <= 0 || this.box.height <= 0) return;
    const [[west, east], [south, north]] = this.limits;
    this.scale = Math.min(this.box.width / (east - west), this.box.height / (north - south));
    this.centre = [(west + east) / 2, (south + north) / 2];
    this.side = Math.min(this.box.width, this.box.height);
    const walker = walkerAt(this.scene.rows, time);
    this.drawGrid(context);
    clipTo(context, this.box);
    this.drawBuilding(context);
    this.drawWalk(context, time, start, end, walker);
    this.drawDevices(context, time);
    if (walker.x !== null) this.drawWalker(context, walker, stale);
  }

  pixel(x, y) {
    const { left, top, width, height } = this.box;
    return [
      left + width / 2 + (x - this.centre[0]) * this.scale,
      top + height / 2 - (y - this.centre[1]) * this.scale,
    ];
  }

  drawGrid(context) {
    const { left, top, width, height } = this.box;
    const bottom = top + height;
    const step = roundStep(40 / this.scale);
    const around = (centre, pixels) =>
      ticks(centre - (pixels / 2 - 6) / this.scale, centre + (pixels / 2 - 6) / this.scale, step);
    for (const x of around(this.centre[0], width)) {
      const [at] = this.pixel(x, 0);
      strokeLine(context, [[at, top], [at, bottom]], COLOUR.grid, 1);
      label(context, signed(x), at, bottom + 11, "center");
    }
    for (const y of around(this.centre[1], height)) {
      const [, at] = this.pixel(0, y);
      strokeLine(context, [[left, at], [left + width, at]], COLOUR.grid, 1);
      label(context, signed(y), left - 5, at, "right");
    }
    outline(context, this.box);
    label(context, "x (m)", left + width / 2, bottom + 26, "center");
    context.save();
    context.rotate(-Math.PI / 2);
    label(context, "y (m)", -(top + height / 2), 7, "center");
    context.restore();
  }

  drawBuilding(context) {
    const pixels = (points) => points.map((point) => this.pixel(...point));
    for (const [, corners, colour] of this.scene.areas) {
      strokeLine(context, pixels([...corners, corners[0]]), COLOUR.edge, 1);
      context.fillStyle = colour;
      context.fill();
    }
    for (const ends of this.scene.walls) strokeLine(context, pixels(ends), COLOUR.wall, 4);
    for (const [name, , , at] of this.scene.areas) label(context, name, ...this.pixel(...at), "center");
  }

  /** The rows' pixels, with a null wherever the walk breaks. */
  path(rows) {
    return rows.flatMap((row, k) => {
      if (row[1] === null) return [];
      const point = this.pixel(row[1], row[2]);
      return joined(rows[k - 1], row) ? [point] : [null, point];
    });
  }

  drawWalk(context, time, start, end, walker) {
    const { rows } = this.scene;
    const inView = between(rows, start, end).filter((row) => row[0] <= end);
    strokeLine(context, this.path(inView), "#a9cbe0", 1.5);
    const trail = between(rows, time - TRAIL_S, time).filter((row) => row[0] <= time);
    trail.push([time, walker.x, walker.y]);
    for (let k = 1; k < trail.length; k++) {
      const youth = clamp(1 - (time - trail[k][0]) / TRAIL_S, 0, 1);
      context.globalAlpha = youth;
      strokeLine(context, this.path(trail.slice(k - 1, k + 1)), COLOUR.walker, 1.5 + 2 * youth);
    }
    context.globalAlpha = 1;
  }

  drawDevices(context, time) {
    const [apX, apY] = this.pixel(...this.scene.ap);
    this.polygon(context, [[apX, apY - 12], [apX + 11, apY + 8], [apX - 11, apY + 8]], COLOUR.ink);
    label(context, "AP", apX, apY + 18, "center", COLOUR.ink);
    const markers = this.scene.receivers.map(({ x, y }) => [...this.pixel(x, y), 12, 12]);
    const taken = [[apX, apY + 6, 22, 36], ...markers];
    this.scene.receivers.forEach((receiver, m) => {
      if (receiver.x === null) return;
      const lost = this.scene.lost.some(([which, from, to]) => which === m && from <= time && time < (to ?? Infinity));
      const [x, y] = this.pixel(receiver.x, receiver.y);
      const ring = receiver.radius * this.scale;
      const tooWide = ring > WIDEST_RING * this.side;
      if (ring > 0 && !tooWide) {
        context.setLineDash([2, 3]);
        this.circle(context, x, y, ring, null, COLOUR.device, 1);
        context.setLineDash([]);
      }
      this.polygon(context, [[x, y - 6], [x + 6, y], [x, y + 6], [x - 6, y]], lost ? "#a3abb7" : COLOUR.device);
      const text = `Rx ${m + 1}${lost ? " lost" : tooWide ? ` ± ${metres(receiver.radius)} m` : ""}`;
      taken.push(this.freePlace(x, y, context.measureText(text).width, taken));
      label(context, text, ...taken.at(-1).slice(0, 2), "center", lost ? COLOUR.device : COLOUR.ink);
    });
  }

  /** The box [x, y, width, height] for a label round a point: on the map, and over the least. */
  freePlace(x, y, width, taken) {
    const { left, top, width: across, height } = this.box;
    const aside = width / 2 + 11;
    const shared = (a, b, k) => Math.max(Math.min((a[k + 2] + b[k + 2]) / 2 - Math.abs(a[k] - b[k]), a[k + 2], b[k + 2]), 0);
    const hidden = (box) => taken.reduce((sum, other) => sum + shared(box, other, 0) * shared(box, other, 1), 0);
    const rows = (...offsets) => offsets.flatMap((dy) => [[0, dy], [aside, dy], [-aside, dy]]);
    return [[0, -19], [0, 19], ...rows(0, -15, 15, -30, 30, -45, 45)]
      .map(([dx, dy]) => [
        clamp(x + dx, left + width / 2 + 3, left + across - width / 2 - 3),
        clamp(y + dy, top + 9, top + height - 9),
        width + 4,
        14,
      ])
      .reduce((best, box) => (hidden(box) < hidden(best) ? box : best));
  }

  drawWalker(context, walker, stale) {
    const [x, y] = this.pixel(walker.x, walker.y);
    if (stale) return this.circle(context, x, y, 6, "white", COLOUR.faint, 2);
    const ring = Math.min(walker.radius * this.scale, 4 * this.side);
    if (ring > 0) {
      const tint = 0.18 * Math.min((FULL_TINT * this.side) / ring, 1);
      this.circle(context, x, y, ring, `rgba(0, 114, 178, ${tint})`, "rgba(0, 114, 178, 0.6)", 1);
    }
    if (walker.state === "standing") this.circle(context, x, y, 6, "white", COLOUR.walker, 3);
    else this.circle(context, x, y, 7.5, COLOUR.walker, "white", 2);
  }

  circle(context, x, y, radius, fill, stroke, width) {
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    if (fill) {
      context.fillStyle = fill;
      context.fill();
    }
    context.strokeStyle = stroke;
    context.lineWidth = width;
    context.stroke();
  }

  polygon(context, corners, colour) {
    strokeLine(context, [...corners, corners[0]], "white", 2);
    context.fillStyle = colour;
    context.fill();
  }
}
