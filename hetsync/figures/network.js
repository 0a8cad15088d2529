"use strict";
// Draws the network as it is at the slider's tick. Labels are only ever set as text.
const byId = (id) => document.getElementById(id);
const STOPS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const PLAIN = "#9db8c9";
const ZERO = -300, WIDTH = 440, HEIGHT = 300;
// In the order of LinkState and AgentState in data.py. Each name is also a class of the page.
const LINK_STATES = ["working", "late", "lost", "absent"];
const AGENT_STATES = ["working", "byzantine", "asleep", "crashed"];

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

// The range of the colour scale, or null if no error is known.
function span(logs) {
  const known = logs.filter((log) => log !== null && log > ZERO);
  if (!known.length) return null;
  const low = known.reduce((a, b) => Math.min(a, b));
  return [low, Math.max(known.reduce((a, b) => Math.max(a, b)), low + 0.01)];
}

function number(log) {
  if (log === null) return "rounding noise";
  return log > ZERO ? (10 ** log).toExponential(1) : "0";
}

const stateOf = (names, digits, k) => names[digits[k] || 0];

// A link with a twin in the other direction is drawn as the half next to its receiver, so that the
// two can fail apart. On a directed graph each link ends in an arrowhead.
function linkPath([x1, y1], [x2, y2], radius, hasTwin, directed) {
  const length = Math.hypot(x2 - x1, y2 - y1) || 1;
  const [dx, dy] = [(x2 - x1) / length, (y2 - y1) / length];
  const before = (back, aside = 0) => `${x2 - back * dx + aside * dy},${y2 - back * dy - aside * dx}`;
  const tip = Math.min(radius + 1, length / 2);
  const head = Math.min(7, length / 3);
  return {
    shaft: `M${before(hasTwin ? length / 2 : length)}L${before(directed ? tip : 0)}`,
    head: `M${before(tip)}L${before(tip + head, head / 2.4)}L${before(tip + head, -head / 2.4)}Z`,
  };
}

function drawNetwork(data) {
  const svg = byId("network"), count = data.labels.length, named = count <= 40;
  const reach = (axis) => Math.max(...data.positions.map((place) => Math.abs(2 * place[axis] - 1)), 0.01);
  const size = Math.min((WIDTH - 80) / reach(0), (HEIGHT - 50) / reach(1));
  const height = size * reach(1) + 50;
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);
  const places = data.positions.map(([x, y]) => [WIDTH / 2 + (x - 0.5) * size, height / 2 - 5 + (y - 0.5) * size]);
  const lengths = data.links.map(([i, j]) => Math.hypot(places[i][0] - places[j][0], places[i][1] - places[j][1]));
  const usual = lengths.sort((a, b) => a - b)[lengths.length >> 1] ?? Infinity;
  const radius = Math.max(1.8, Math.min(11, 42 / Math.sqrt(count), usual / 4.5));
  const present = new Set(data.links.map(String));
  svg.style.setProperty("--faint", Math.max(0.15, Math.min(1, 400 / data.links.length)));
  svg.style.setProperty("--thick", count > 60 ? 1.2 : 2);
  const links = data.links.map(([i, j]) => {
    const path = linkPath(places[i], places[j], radius, present.has(String([j, i])), data.directed);
    const link = add(svg, "g", {});
    add(link, "path", { d: path.shaft });
    if (data.directed) add(link, "path", { d: path.head, class: "head" });
    add(link, "title", {});
    return link;
  });
  const agents = places.map(([x, y], i) => {
    const agent = add(svg, "g", { transform: `translate(${x},${y})` });
    const r = Math.max(radius, 4);
    add(agent, "circle", { r: radius });
    add(agent, "path", { d: `M${-r},${-r}L${r},${r}M${-r},${r}L${r},${-r}`, class: "cross" });
    if (named) add(agent, "text", { y: radius + 11 }, data.labels[i].slice(0, 30));
    add(agent, "title", {});
    return agent;
  });
  return { links, agents, twoWay: data.links.some(([i, j]) => present.has(String([j, i]))) };
}

// The key lists only what occurs in this run.
function explain(data, twoWay) {
  const occurs = (names, texts) => names.filter((_, k) => k > 0 && texts.some((text) => text.includes(k)));
  const keys = [...occurs(LINK_STATES, data.linkStates), ...occurs(AGENT_STATES, data.agentStates)];
  if (data.logs?.some((logs) => logs.includes(null))) keys.push("noise");
  for (const key of keys) byId(`key-${key}`).hidden = false;
  byId("halves").hidden = !data.linkStates.some(Boolean) || !twoWay;
  byId("colours").hidden = !data.logs;
  byId("no-colours").hidden = Boolean(data.logs);
  byId("error-name").textContent = data.errorName;
  byId("arrows").hidden = !data.directed;
  if (data.labels.length < data.agents) {
    byId("sampled").textContent = `${data.labels.length} of the ${data.agents.toLocaleString("en")} agents ` +
      "are shown. Each stands for the agents nearest to it, and a line is one of the links between two such regions.";
  }
  byId("scale").style.background = `linear-gradient(to right, ${STOPS.map((rgb) => `rgb(${rgb})`)})`;
}

function start(data) {
  const { links, agents, twoWay } = drawNetwork(data);
  const slider = byId("slider"), play = byId("play");
  const whole = span(data.logs?.flat() ?? []);
  let timer = null;

  function show() {
    const frame = slider.value, logs = data.logs?.[frame];
    const range = byId("relative").checked ? span(logs ?? []) : whole;
    const [low, high] = range || [0, 1];
    agents.forEach((agent, i) => {
      const state = stateOf(AGENT_STATES, data.agentStates[frame], i);
      agent.setAttribute("class", `agent ${state}`);
      let fill = PLAIN, text = state;
      if (logs) {
        fill = logs[i] === null ? "#fff" : colour((logs[i] - low) / (high - low));
        text = state === "working" ? number(logs[i]) : `${number(logs[i])}, ${state}`;
      }
      agent.firstChild.setAttribute("fill", fill);
      agent.lastChild.textContent = `${data.labels[i]}: ${text}`;
    });
    links.forEach((link, k) => {
      const state = stateOf(LINK_STATES, data.linkStates[frame], k);
      const [i, j] = data.links[k];
      link.setAttribute("class", `link ${state}`);
      link.lastChild.textContent = `${data.labels[i]} → ${data.labels[j]}: ${state}`;
    });
    byId("reading").textContent = data.captions[frame];
    byId("low").textContent = range ? number(low) : "";
    byId("high").textContent = range ? number(high) : "";
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }

  function advance() {
    slider.stepUp();
    show();
    if (slider.value === slider.max) pause();
  }

  play.addEventListener("click", () => {
    if (timer !== null) return pause();
    if (slider.value === slider.max) slider.value = 0;
    play.textContent = "Pause";
    timer = setInterval(advance, 120);
    show();
  });
  slider.max = data.captions.length - 1;
  slider.addEventListener("input", () => { pause(); show(); });
  byId("relative").addEventListener("change", show);
  explain(data, twoWay);
  show();
}

const data = JSON.parse(byId("data").textContent);
if (data) start(data);
else byId("map").hidden = true;
