"use strict";
// Draws the network and colours it for the slider's tick. Labels are only ever set as text.
const byId = (id) => document.getElementById(id);
const STOPS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const ZERO = -300;

function colour(share) {
  const place = Math.min(Math.max(share, 0), 1) * (STOPS.length - 1);
  const k = Math.min(Math.floor(place), STOPS.length - 2);
  return `rgb(${STOPS[k].map((v, i) => Math.round(v + (STOPS[k + 1][i] - v) * (place - k)))})`;
}

function add(parent, tag, attributes, text = "") {
  const node = document.createElementNS(byId("network").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function span(logs) {
  const known = logs.filter((log) => log > ZERO);
  if (!known.length) return [ZERO, ZERO + 1];
  const low = known.reduce((a, b) => Math.min(a, b));
  return [low, Math.max(known.reduce((a, b) => Math.max(a, b)), low + 0.01)];
}

const number = (log) => (log > ZERO ? (10 ** log).toExponential(1) : "0");

function draw(data) {
  const svg = byId("network"), slider = byId("slider"), count = data.labels.length;
  const height = Math.max(...data.positions.map(([, y]) => Math.abs(2 * y - 1)), 0.01);
  const size = Math.min(760, 450 / height), radius = Math.max(4, Math.min(16, 90 / Math.sqrt(count)));
  const places = data.positions.map(([x, y]) => [440 + (x - 0.5) * size, 255 + (y - 0.5) * size]);
  const opacity = Math.max(0.15, Math.min(1, 300 / data.edges.length));
  for (const [i, j] of data.edges) {
    const [[x1, y1], [x2, y2]] = [places[i], places[j]];
    add(svg, "line", { x1, y1, x2, y2, opacity });
  }
  const dots = places.map(([cx, cy]) => add(svg, "circle", { cx, cy, r: radius }));
  const tips = dots.map((dot) => add(dot, "title", {}));
  if (count <= 60) {
    places.forEach(([x, y], i) => add(svg, "text", { x, y: y + radius + 13 }, data.labels[i].slice(0, 30)));
  }
  if (count < data.agents) {
    byId("sampled").textContent = `${count} of the ${data.agents.toLocaleString("en")} agents are shown. ` +
      "Each stands for the agents nearest to it, and a line joins two whose regions touch.";
  }
  byId("scale").style.background = `linear-gradient(to right, ${STOPS.map((rgb) => `rgb(${rgb})`)})`;
  const whole = span(data.logs.flat());

  function show() {
    const logs = data.logs[slider.value], tick = data.ticks[slider.value];
    const [low, high] = byId("relative").checked ? span(logs) : whole;
    logs.forEach((log, i) => {
      dots[i].setAttribute("fill", colour((log - low) / (high - low)));
      tips[i].textContent = `${data.labels[i]}: ${number(log)}`;
    });
    const noise = data.hiddenFrom !== null && tick >= data.hiddenFrom ? " (rounding noise)" : "";
    byId("reading").textContent = `tick ${tick}: error ${data.worst[slider.value].toExponential(2)}${noise}`;
    byId("low").textContent = number(low);
    byId("high").textContent = number(high);
  }
  slider.max = data.ticks.length - 1;
  slider.addEventListener("input", show);
  byId("relative").addEventListener("change", show);
  show();
}

const data = JSON.parse(byId("data").textContent);
if (data) draw(data);
else byId("map").hidden = true;
