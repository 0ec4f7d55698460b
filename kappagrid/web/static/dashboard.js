// The live page: it takes snapshots from the server, and sends what the user does as commands.
import { drawDiagram } from "./diagram.js";
import { add, colour } from "./elements.js";
import { drawPlane } from "./plane.js";

const MODES = ["gfl", "statcom", "ess", "gfm", "vsi"];
const CURVES = { f: ["Frequency (Hz)", 0.1], v: ["Voltage (pu)", 0.02], p: ["Power (W)", 200] };
const HISTORY = 600;
const RAMP = 0.2;
const $ = (id) => document.getElementById(id);
const kilo = (value) => (Math.round(value / 10) / 100 + 0).toFixed(2);
let layout, views, history = [], locked = true, awaiting = null;

async function send(command) {
  if (locked) return;
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch(`command${location.search}`, { method: "POST", headers, body: JSON.stringify(command) });
    $("notice").textContent = await response.text();
  } catch {
    $("notice").textContent = "The dashboard's server is out of reach.";
  }
}

function toggle(name, closed) {
  const checked = [...layout.sources, ...layout.lines].some((part) => part.name === name);
  send({ plant: closed ? { open: name } : { close: name, sync_check: checked } }).then(() => {
    if (!closed && checked && !locked) awaiting = name;
  });
}

function health(report, status, plant) {
  if (status.state === "finished") return ["finished", ""];
  if (!report) return ["waiting", ""];
  if (plant?.absent.includes(report.name) || ["lost", "failed"].includes(report.agent)) return ["lost", "bad"];
  if (report.age > 3 * layout.period + 1) return ["silent", "bad"];
  return [report.state, { running: "good", tripped: "bad" }[report.state] ?? "doubtful"];
}

function drawAgents(body) {
  body.replaceChildren();
  const rows = layout.inverters.map((unit, n) => {
    const row = add(body, "tr", { "data-inverter": unit.name });
    const [name, mode, state, age, link, ...numbers] = Array.from({ length: 9 }, () => add(row, "td"));
    add(name, "span", { class: "swatch", style: `background: ${colour(n)}` });
    name.append(unit.name);
    const select = add(mode, "select", { "aria-label": `mode of ${unit.name}` });
    for (const option of unit.modes ? MODES : [unit.law]) add(select, "option", {}, option);
    select.onchange = () => {
      send({ inverter: { inverter: unit.name, mode: select.value, ramp: RAMP } });
      select.blur();
    };
    const delay = add(link, "input", { type: "number", min: 0, step: 10, "aria-label": `delay of ${unit.name}` });
    delay.onchange = () => {
      send({ dispatcher: { link: unit.name, delay: delay.valueAsNumber / 1000 } });
      delay.blur();
    };
    return { unit, select, delay, age, numbers, badge: add(state, "span") };
  });
  return ({ inverters, status, plant }) => {
    for (const { unit, select, delay, age, numbers, badge } of rows) {
      const report = inverters[unit.name];
      const [word, tone] = health(report, status, plant);
      Object.assign(badge, { textContent: word, className: `badge ${tone}` });
      select.disabled = locked || !unit.modes;
      delay.disabled = locked;
      if (!report) continue;
      if (select !== document.activeElement) select.value = report.mode;
      if (delay !== document.activeElement) delay.value = report.delay === null ? "" : Math.round(1000 * report.delay);
      age.textContent = `${report.age.toFixed(1)} s ago`;
      const values = [+report.kappa_v.toPrecision(3), +report.kappa_theta.toPrecision(3), kilo(report.p), kilo(report.q)];
      values.forEach((value, n) => (numbers[n].textContent = value));
    }
  };
}

function drawCurves() {
  const plain = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  for (const [key, [title, leastSpan]] of Object.entries(CURVES)) {
    const traces = Object.keys(history.at(-1)[key]).map((name, n) => {
      const unit = layout.inverters.findIndex((unit) => unit.name === name);
      const line = { width: 1.6, color: unit >= 0 ? colour(unit) : n ? colour(n + 3) : "#1c2430" };
      return { x: history.map((point) => point.t), y: history.map((point) => point[key][name]), name: plain(name), mode: "lines", line };
    });
    const values = traces.flatMap((trace) => trace.y).filter(Number.isFinite);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const half = 0.55 * Math.max(high - low, leastSpan);
    const grid = { gridcolor: "#eceff3", zeroline: false, fixedrange: true };
    Plotly.react($(key), traces, {
      title: { text: title, font: { size: 14 }, x: 0.02 },
      font: { family: "system-ui, sans-serif", size: 11, color: "#1c2430" },
      margin: { l: 48, r: 8, t: 32, b: 28 },
      showlegend: key !== "p" && traces.length < 4,
      legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
      xaxis: { ...grid, ticksuffix: " s" },
      yaxis: { ...grid, range: [(low + high) / 2 - half, (low + high) / 2 + half] },
    }, { displayModeBar: false, responsive: true });
  }
}

function show(snapshot) {
  const { status, plant } = snapshot;
  if (snapshot.layout) {
    [layout, history] = [snapshot.layout, []];
    document.title = $("name").textContent = layout.name;
    const move = (inverter, kappa_v, kappa_theta) => send({ inverter: { inverter, kappa_v, kappa_theta, ramp: RAMP } });
    views = { diagram: drawDiagram($("diagram"), layout, toggle), plane: drawPlane($("plane"), layout, move), agents: drawAgents($("agents")) };
  }
  locked = !(status.realtime && status.state === "running" && snapshot.broker);
  document.body.classList.toggle("locked", locked);
  const state = snapshot.broker ? status.state : "no broker";
  Object.assign($("state"), { textContent: state, className: `badge ${{ running: "good", finished: "", waiting: "" }[state] ?? "bad"}` });
  if (!views) return;
  if (plant?.breakers[awaiting]?.closed) awaiting = null;
  $("clock").textContent = [
    `t = ${(plant?.t ?? 0).toFixed(1)} s`,
    status.realtime ? "real time" : "view only: run with --realtime to steer",
    `dispatcher ${snapshot.dispatcher}`,
    awaiting && `${awaiting} closes once both sides are in step`,
    status.detail,
  ].filter(Boolean).join(" · ");
  if (plant) views.diagram(plant);
  views.plane(snapshot.inverters);
  views.agents(snapshot);
  history = [...history, ...snapshot.history].slice(-HISTORY);
  stale ||= snapshot.history.length > 0;
}

// Curves cost the most to draw, and the page may share its cores with a real-time run.
let stale = false;
setInterval(() => {
  if (stale && history.length && !document.hidden) drawCurves();
  stale = false;
}, 500);

const events = new EventSource(`events${location.search}`);
events.onmessage = (event) => show(JSON.parse(event.data));
events.onerror = () => {
  locked = true;
  document.body.classList.add("locked");
  if ($("state").textContent !== "finished") Object.assign($("state"), { textContent: "ended", className: "badge" });
};
