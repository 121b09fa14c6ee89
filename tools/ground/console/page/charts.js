// The last minute of estimates.

import { QUIET, STATUS_COLOURS, blank } from "./paint.js";

const SPAN_S = 60;
const GAP_S = 1.5; // A line is not drawn across a longer silence.
const MARGIN = { left: 36, right: 14, top: 10, bottom: 24 };

function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return Number(([1, 2, 4, 6, 10].find((step) => step * decade >= value) * decade).toPrecision(1));
}

/** `samples` are [age in seconds, status, value or null], oldest first. */
export function drawChart(canvas, samples, least) {
  const { pen, width, height } = blank(canvas);
  const values = samples.map(([, , value]) => value ?? 0);
  const top = roundUp(Math.max(least, ...values));
  const bottom = Math.min(...values) < -0.01 * top ? -roundUp(-Math.min(...values)) : 0;
  const base = height - MARGIN.bottom;
  const x = (age) => width - MARGIN.right - (age / SPAN_S) * (width - MARGIN.left - MARGIN.right);
  const y = (value) => base - ((value - bottom) / (top - bottom)) * (base - MARGIN.top);

  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "right" });
  for (const value of bottom ? [bottom, 0, top] : [0, top / 2, top]) {
    pen.fillStyle = "#273843";
    pen.fillRect(MARGIN.left, Math.round(y(value)), x(0) - MARGIN.left, 1);
    pen.fillStyle = QUIET;
    pen.fillText(String(value), MARGIN.left - 6, y(value) + 4);
  }
  pen.textAlign = "center";
  for (const age of [60, 40, 20, 0]) pen.fillText(age ? `−${age} s` : "now", x(age), height - 3);

  pen.lineWidth = 1.8;
  samples.slice(1).forEach(([age, status, value], n) => {
    const [earlier, , before] = samples[n];
    if (earlier - age > GAP_S) return;
    const [left, right] = [Math.round(x(earlier)), Math.round(x(age))];
    pen.fillStyle = pen.strokeStyle = STATUS_COLOURS[status];
    pen.fillRect(left, base + 3, right - left, 4);
    if (value === null || before === null) return;
    pen.beginPath();
    pen.moveTo(left, y(before));
    pen.lineTo(right, y(value));
    pen.stroke();
    pen.lineTo(right, y(0));
    pen.lineTo(left, y(0));
    pen.globalAlpha = 0.12;
    pen.fill();
    pen.globalAlpha = 1;
  });
}
