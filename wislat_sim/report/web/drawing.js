// What the floor plan and the Doppler strips share. A scene is described in report/scene.py.

const COLOUR = {
  ink: "#1c2430",
  faint: "#505b6b",
  grid: "#e3e7ec",
  edge: "#c5ccd6",
  wall: "#8c6d5a",
  walker: "#0072b2",
  device: "#d55e00",
};
const FONT = "12px system-ui, sans-serif";

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** A canvas's cleared context, in CSS pixels and as sharp as the screen. */
function freshContext(canvas) {
  const ratio = window.devicePixelRatio || 1;
  canvas.width = Math.round(canvas.clientWidth * ratio);
  canvas.height = Math.round(canvas.clientHeight * ratio);
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  context.font = FONT;
  context.lineJoin = "round";
  return context;
}

/** The index of the last record at or before a time, or -1. A record begins with its time. */
function indexAt(records, time) {
  let low = -1;
  let high = records.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (records[middle][0] <= time) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The records from the last one before `start` to the first one after `end`. */
function between(records, start, end) {
  return records.slice(Math.max(indexAt(records, start), 0), indexAt(records, end) + 2);
}

/** The smallest of 1, 2, 5, 10, ... times a power of ten that is at least this large. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

/** The multiples of a step from low to high. */
function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  const count = Math.max(Math.floor(high / step) - first + 1, 0);
  return Array.from({ length: count }, (_, k) => Number(((first + k) * step).toPrecision(12)));
}

/** A line through [x, y] points, which breaks at each null. */
function strokeLine(context, points, colour, width) {
  context.beginPath();
  points.forEach((point, k) => {
    if (point) context[points[k - 1] ? "lineTo" : "moveTo"](...point);
  });
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.stroke();
}

/** Text with a white rim, which keeps it readable over lines. */
function label(context, text, x, y, align = "left", colour = COLOUR.faint) {
  context.textAlign = align;
  context.textBaseline = "middle";
  context.strokeStyle = "white";
  context.lineWidth = 3;
  context.strokeText(text, x, y);
  context.fillStyle = colour;
  context.fillText(text, x, y);
}

function clipTo(context, box) {
  context.beginPath();
  context.rect(box.left, box.top, box.width, box.height);
  context.clip();
}

function outline(context, box) {
  context.strokeStyle = COLOUR.edge;
  context.lineWidth = 1;
  context.strokeRect(box.left, box.top, box.width, box.height);
}

const signed = (text) => String(text).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
const metres = (value) => signed(value.toFixed(Math.abs(value) < 10 ? 2 : 1));

/** Seconds as m:ss, or as h:mm:ss from an hour on. */
function clockText(seconds, decimals = 0) {
  if (seconds > -1) seconds = Math.max(seconds, 0); // a tracker's first row precedes its first packet
  const [whole, fraction] = Math.abs(seconds).toFixed(decimals).split(".");
  const two = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  const lead = whole < 3600 ? Math.floor(whole / 60) : `${Math.floor(whole / 3600)}:${two(whole / 60)}`;
  return `${seconds < 0 ? "−" : ""}${lead}:${two(whole)}${fraction ? `.${fraction}` : ""}`;
}
