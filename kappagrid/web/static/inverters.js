// The table of inverters, with the controls of each.
import { $, add, colour, write } from "./elements.js";

export const RAMP = 0.2;
const MODES = ["gfl", "statcom", "ess", "gfm", "vsi"];
const TITLES = ["Inverter", "Health", "Last heard", "Mode", "κv", "κθ", "P (kW)", "Set P (kW)", "Q (kvar)", "Set Q (kvar)", "Link delay (ms)"];
const TONES = { running: "good", limiting: "doubtful", blocked: "doubtful", waiting: "", finished: "" };
const kilo = (value) => (Math.round(value / 10) / 100 + 0).toFixed(2);

export function drawInverters(layout, send) {
  for (const id of ["columns", "agents"]) $(id).replaceChildren();
  for (const title of TITLES) add($("columns"), "th", {}, title);
  const rows = layout.inverters.map((unit, n) => {
    const row = add($("agents"), "tr", { "data-inverter": unit.name });
    const [name, health, age, mode, kappaV, kappaTheta, p, setP, q, setQ, link] = TITLES.map((title) => add(row, "td", { "data-title": title }));
    add(name, "span", { class: "swatch", style: `background: ${colour(n)}` });
    name.append(unit.name);
    const command = (keys) => send({ inverter: { inverter: unit.name, ...keys, ramp: RAMP } });
    const select = add(mode, "select", { "aria-label": `mode of ${unit.name}` });
    for (const option of unit.modes ? MODES : [unit.law]) add(select, "option", {}, option);
    select.onchange = () => {
      command({ mode: select.value });
      select.blur();
    };
    // A field is emptied once it is sent, and then shows only what the run reports.
    const field = (cell, label, use) => {
      const input = add(cell, "input", { type: "number", step: "any", "aria-label": `${label} of ${unit.name}` });
      input.onchange = () => {
        if (Number.isFinite(input.valueAsNumber)) use(input.valueAsNumber);
        input.value = "";
        input.blur();
      };
      return input;
    };
    const setpoints = [
      field(setP, "P", (value) => command({ setpoint: { p: 1000 * value } })),
      field(setQ, "Q", (value) => command({ setpoint: { q: 1000 * value } })),
    ];
    const kappas = [field(kappaV, "κv", (kappa_v) => command({ kappa_v })), field(kappaTheta, "κθ", (kappa_theta) => command({ kappa_theta }))];
    const delay = field(link, "delay", (value) => send({ dispatcher: { link: unit.name, delay: value / 1000 } }));
    return { unit, select, setpoints, kappas, delay, p, q, age, badge: add(health, "span") };
  });

  const show = (control, value) => control === document.activeElement || control.value === `${value}` || (control.value = value);
  return ({ inverters, status }, locked) => {
    for (const { unit, select, setpoints, kappas, delay, p, q, age, badge } of rows) {
      const report = Object.hasOwn(inverters, unit.name) && inverters[unit.name];
      const health = status.state === "finished" ? "finished" : report ? report.health : "waiting";
      write(badge, health).className = `badge ${TONES[health] ?? "bad"}`;
      for (const control of [...setpoints, delay]) control.disabled = locked;
      for (const control of [select, ...kappas]) control.disabled = locked || !unit.modes;
      if (!report) continue;
      show(select, report.mode);
      show(delay, report.delay === null ? "" : Math.round(1000 * report.delay));
      [report.kappa_v, report.kappa_theta].forEach((kappa, axis) => show(kappas[axis], unit.modes ? +kappa.toPrecision(3) : ""));
      write(age, report.age < 1 ? "just now" : `${report.age.toFixed(0)} s ago`);
      write(p, kilo(report.p));
      write(q, kilo(report.q));
    }
  };
}
