// Line plots as SVG.

const SERIES_COLOURS = ["#2563c9", "#e07b1a", "#1f9d68", "#9450c4", "#c23b4e", "#5c6675"];

function shape(parent, tag, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.textContent = text;
  return node;
}

// Round values from at or below `low` to at or above `high`.
function ticks(low, high, smallestStep) {
  const rough = Math.max((high - low) / 4, smallestStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= rough);
  const first = Math.floor(low / step);
  const count = Math.max(Math.ceil(high / step) - first, 1) + 1;
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}

function drawPlot(parent, { series, logarithmic }) {
  const [left, right, top, bottom] = [44, 372, 8, 128];
  const svg = shape(parent, "svg", { viewBox: "0 0 384 148", role: "img" });
  const scaled = (value) => (logarithmic ? Math.log10(value) : value);
  const samples = series.flatMap(([, points]) => points);
  const values = samples.map(([, value]) => scaled(value));
  const levels = ticks(Math.min(...values, logarithmic ? Infinity : 0), Math.max(...values), logarithmic ? 1 : 1e-6);
  const end = Math.max(...samples.map(([time]) => time), 1e-3);
  const x = (time) => left + ((right - left) * time) / end;
  const y = (level) => bottom - ((bottom - top) * (level - levels[0])) / (levels.at(-1) - levels[0]);
  for (const level of levels) {
    const label = logarithmic ? Number((10 ** level).toPrecision(1)) : level;
    shape(svg, "line", { x1: left, x2: right, y1: y(level), y2: y(level), stroke: "#e6e8ec" });
    shape(svg, "text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, label);
  }
  for (const time of ticks(0, end, 1e-3).filter((time) => time <= end)) {
    shape(svg, "text", { x: x(time), y: bottom + 16, "text-anchor": "middle" }, `${time} s`);
  }
  series.forEach(([, line], i) => {
    const points = line.map(([time, value]) => `${x(time).toFixed(1)},${y(scaled(value)).toFixed(1)}`).join(" ");
    shape(svg, "polyline", { points, fill: "none", stroke: SERIES_COLOURS[i % SERIES_COLOURS.length], "stroke-width": 1.2 });
  });
}
