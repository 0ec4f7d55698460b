// The live page: it takes snapshots from the server, and sends what the user does as commands.
import { drawCurves } from "./curves.js";
import { $, add, write } from "./elements.js";
import { showEnding } from "./ending.js";
import { RAMP, drawInverters } from "./inverters.js";
import { drawLinks } from "./links.js";
import { drawPlane } from "./plane.js";

const HISTORY = 600;
const [SILENT_MS, NOTICE_MS, RETRY_MS] = [6000, 10000, 2000];
const COMMANDS_AT_ONCE = 50;
const diagram = oneLineDiagram($("diagram"), switchBreaker);
const showLinks = zoomable($("links"));
let layout, views, now, history = [], locked = true, lastLogged, noticeTimer, hasNewPoints = false;

function say(id, text) {
  write($(id), text ?? "").hidden = !text;
}

function notice(text) {
  say("notice", text);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => say("notice"), NOTICE_MS);
}
$("notice").onclick = () => say("notice");

async function send(command) {
  notice();
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch(`command${location.search}`, { method: "POST", headers, body: JSON.stringify(command) });
    if (!response.ok) notice(`Not sent: ${await response.text()}`);
  } catch {
    notice("Not sent: the dashboard's server is out of reach.");
  }
}

// Between two live sides the dispatcher steers first. Onto a dead side a breaker closes at once.
function switchBreaker(name) {
  if (!now?.plant) return;
  const { closed, sides } = now.plant.breakers[name];
  if (Object.hasOwn(now.reclosing, name)) send({ dispatcher: { reclose: name, cancel: true } });
  else if (closed) send({ plant: { open: name } });
  else if (sides?.every((side) => side.f > 0)) send({ dispatcher: { reclose: name } });
  else send({ plant: { close: name, sync_check: Boolean(sides) } });
}

function moveUnits(units, [v, theta]) {
  const commands = units.map(({ name, support }) => ({ inverter: name, kappa_v: v * support[0], kappa_theta: theta * support[1], ramp: RAMP }));
  while (commands.length) send({ inverters: commands.splice(0, COMMANDS_AT_ONCE) });
}

function switchLink([link, other], isUp) {
  send({ dispatcher: { link, cut: isUp, ...(other === "dispatcher" ? {} : { to: other }) } });
}

// A page that only connects again keeps its zoom.
function begin(next) {
  [history, lastLogged] = [[], undefined];
  if (JSON.stringify(next) === JSON.stringify(layout)) return;
  layout = next;
  document.title = $("name").textContent = layout.name;
  document.body.classList.remove("empty");
  const [, , width, height] = layout.drawings.wide.match(/viewBox="(.*?)"/)[1].split(" ");
  document.body.classList.toggle("wide", width > 950 || height > 520 || !layout.inverters.some((unit) => unit.modes));
  $("modes").hidden = !layout.inverters.some((unit) => unit.modes);
  $("inverters").hidden = !layout.inverters.length;
  diagram.draw(layout.drawings);
  views = { plane: drawPlane($("plane"), layout, moveUnits), links: drawLinks(showLinks, layout, switchLink), inverters: drawInverters(layout, send) };
}

function badge(id, text, tone) {
  say(id, text);
  $(id).className = `badge ${tone}`;
}

function lock(isLocked) {
  document.body.classList.toggle("locked", (locked = isLocked));
  if (views && now) views.inverters(now, locked);
}

function showClock({ plant, status, speed }) {
  const sources = layout.sources.filter(({ kind }) => kind === "grid").map(({ name }) => {
    const { closed, p } = plant?.breakers[name] ?? {};
    return closed === undefined ? "" : closed ? ` · ${name} ${p < 0 ? "takes" : "gives"} ${watts(Math.abs(p))}` : ` · ${name} open`;
  });
  const isRunning = status.state === "running";
  $("clock").replaceChildren(`t = ${(plant?.t ?? 0).toFixed(1)} s`);
  if (isRunning && speed !== null) {
    $("clock").append(" · ");
    add($("clock"), "span", { id: "speed", class: status.realtime && speed < 0.9 ? "slow" : "" }, `${speed < 10 ? speed.toFixed(2) : Math.round(speed)} × real time`);
  }
  $("clock").append(...sources, isRunning && !status.realtime ? " · view only: run with --realtime to steer" : "");
}

function showLog(entries) {
  $("log").replaceChildren();
  for (const { t, text, tone } of entries.toReversed()) {
    const item = add($("log"), "li", { class: tone === "alert" ? "bad" : tone });
    add(item, "time", {}, `${t.toFixed(1)} s`);
    add(item, "span", {}, text);
  }
  const alert = entries.findLast(({ number, tone }) => tone === "alert" && number > lastLogged);
  if (alert) notice(alert.text);
  lastLogged = entries.at(-1)?.number ?? 0;
}

function showNetwork({ plant, inverters, reclosing }) {
  const each = (values, pick) => Object.entries(values).map(([name, entry]) => [name, pick(entry)]).filter(([, value]) => value !== null);
  const heard = (report) => (report.health === report.state ? report.p : null);
  diagram.paint({
    v: Object.fromEntries(each(plant.buses, (bus) => bus.v)),
    closed: Object.fromEntries(each(plant.breakers, (breaker) => breaker.closed)),
    p: Object.fromEntries([...each(plant.breakers, (breaker) => breaker.p).filter(([name]) => !(name in inverters)), ...each(inverters, heard)]),
    waiting: reclosing,
  });
  const [name, doing] = Object.entries(reclosing)[0] ?? [];
  const [one, other] = name ? plant.breakers[name].sides : [];
  const degrees = name && Math.abs(((((one.angle - other.angle) * 180) / Math.PI + 540) % 360) - 180);
  say("reclosing", name && `Reclosing ${name}: ${doing}. Its sides are ${degrees.toFixed(0)}° apart. Click its breaker to stop.`);
}

function show(snapshot) {
  const { status, ending } = snapshot;
  if (snapshot.layout) begin(snapshot.layout);
  showEnding(ending);
  if (ending && !snapshot.plant) return showOver(ending.verdict === "failed" ? "failed" : "finished");
  const isOver = ["finished", "failed"].includes(status.state);
  const isCutOff = !snapshot.broker && !isOver;
  badge("state", isCutOff ? "no broker" : status.state, isCutOff ? "bad" : { running: "good", finished: "", waiting: "" }[status.state] ?? "bad");
  say("trouble", isCutOff ? "The broker is out of reach, so these values are old. The page goes on when it is back."
    : status.state === "lost" ? "The plant has left the broker, so these values are old." : !ending && status.detail);
  document.body.classList.toggle("stale", isCutOff || status.state === "lost");
  badge("dispatcher", status.state === "running" && !isCutOff && `dispatcher ${snapshot.dispatcher}` || "", snapshot.dispatcher === "running" ? "good" : "bad");
  // A server that has just started knows nothing yet, and the last picture stays.
  if (!views || (!snapshot.links.length && !snapshot.plant)) return lock(true);
  now = snapshot;
  lock(!(status.realtime && status.state === "running" && snapshot.broker));
  showClock(snapshot);
  if (snapshot.log) showLog(snapshot.log);
  if (snapshot.plant) showNetwork(snapshot);
  views.plane(snapshot.inverters);
  views.links(snapshot);
  history = [...history, ...snapshot.history].slice(-HISTORY);
  hasNewPoints ||= snapshot.history.length > 0;
}

function showOver(state) {
  badge("state", state, state === "failed" ? "bad" : "");
  for (const id of ["trouble", "reclosing", "dispatcher"]) say(id);
  document.body.classList.remove("stale");
  if (now) showClock((now = { ...now, status: { ...now.status, state } }));
  lock(true);
}

function showLost() {
  const state = $("state").textContent;
  if (["finished", "failed"].includes(state)) return showOver(state);
  badge("state", "no connection", "bad");
  say("trouble", "The dashboard's server is out of reach, so these values are old. The page keeps trying.");
  for (const id of ["reclosing", "dispatcher"]) say(id);
  document.body.classList.add("stale");
  lock(true);
}

// The browser connects again by itself, but not after an error page, nor when the server only falls silent.
let events, watchdog;
function connect() {
  const expect = (ms) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => [showLost(), connect()], ms);
  };
  events?.close();
  events = new EventSource(`events${location.search}`);
  events.onmessage = (event) => {
    show(JSON.parse(event.data));
    expect(SILENT_MS);
  };
  events.onerror = () => {
    showLost();
    if (!$("ending").hidden) events.close();
    if (events.readyState === EventSource.CLOSED) expect(RETRY_MS);
  };
  expect(SILENT_MS);
}
connect();

// Curves cost the most to draw, and the page may share its cores with a real-time run.
setInterval(() => {
  if (!hasNewPoints || !history.length || document.hidden || !window.Plotly) return;
  hasNewPoints = false;
  drawCurves(history, layout);
}, 500);
