// Paints voltages, breakers and power flows on the one-line diagram that Python has drawn.
const VOLTAGE_COLOURS = [
  [0.88, [84, 39, 136]], [0.94, [43, 108, 214]], [0.97, [20, 163, 184]], [1, [46, 158, 79]],
  [1.03, [190, 165, 0]], [1.06, [230, 106, 0]], [1.1, [178, 24, 43]],
];
const [DEAD_VOLTAGE, DEAD_COLOUR] = [0.05, "#b7bec9"];

function voltageColour(v) {
  if (!(v >= DEAD_VOLTAGE)) return DEAD_COLOUR;
  const n = VOLTAGE_COLOURS.findIndex(([at]) => at > v);
  if (n <= 0) return `rgb(${VOLTAGE_COLOURS.at(n)[1]})`;
  const [[low, from], [high, to]] = VOLTAGE_COLOURS.slice(n - 1, n + 1);
  return `rgb(${from.map((part, k) => Math.round(part + ((to[k] - part) * (v - low)) / (high - low)))})`;
}

function watts(power) {
  const size = Math.abs(power);
  const [unit, prefix] = size >= 999.5e3 ? [1e6, "M"] : size >= 999.5 ? [1e3, "k"] : [1, ""];
  return `${prefix ? +(power / unit).toPrecision(3) : Math.round(power) + 0} ${prefix}W`;
}

function diagramLegend() {
  const stops = VOLTAGE_COLOURS.map(([at, colour]) => `rgb(${colour}) ${(100 * (at - 0.88)) / 0.22}%`);
  return `<p class="legend">
    <span>0.88 <i class="ramp" style="background: linear-gradient(90deg, ${stops})"></i> 1.1 pu</span>
    <span><i style="background: ${voltageColour(1)}"></i> 1 pu</span>
    <span><i style="background: ${DEAD_COLOUR}"></i> dead</span>
    <span><i class="closed"></i> closed</span><span><i class="open"></i> open</span>
    <span>Arrows show where active power flows.</span></p>`;
}

// Returns two functions. `draw` takes the drawings, and `paint` takes { v, closed, p, waiting }, each by name.
function oneLineDiagram(box, onBreaker) {
  const show = zoomable(box);
  box.insertAdjacentHTML("beforeend", diagramLegend());
  let drawings, shown, state, found;
  const write = (element, text) => element.textContent === text || (element.textContent = text);

  function choose() {
    const wanted = drawings?.[box.clientWidth < 640 ? "tall" : "wide"];
    if (wanted === shown) return;
    const holder = Object.assign(document.createElement("div"), { innerHTML: (shown = wanted) });
    const all = (selector) => [...holder.querySelectorAll(selector)];
    found = {
      coloured: all("[data-bus]"),
      voltages: all("[data-voltage]"),
      parts: all("[data-part]").map((part) => [part, part.querySelector(".breaker"), part.querySelector(".value")]),
    };
    for (const [part, breaker] of onBreaker ? found.parts : []) {
      Object.assign(breaker, { role: "switch", tabIndex: 0, onclick: () => onBreaker(part.dataset.part) });
      breaker.onkeydown = (event) => event.key === "Enter" && breaker.onclick();
    }
    show(holder.firstElementChild);
    if (state) paint(state);
  }

  function paint(now) {
    const [v, closed, p, waiting] = ["v", "closed", "p", "waiting"].map((key) => new Map(Object.entries((state = now)[key] ?? {})));
    for (const element of found.coloured) element.style.stroke = v.has(element.dataset.bus) ? voltageColour(v.get(element.dataset.bus)) : "";
    for (const text of found.voltages) write(text, v.get(text.dataset.voltage)?.toFixed(3) ?? "");
    for (const [part, breaker, text] of found.parts) {
      const name = part.dataset.part;
      if (closed.has(name)) breaker.setAttribute("aria-checked", closed.get(name));
      part.classList.toggle("off", closed.get(name) === false);
      breaker.classList.toggle("waiting", waiting.has(name));
      const power = closed.get(name) === false ? NaN : (p.get(name) ?? NaN) * part.dataset.sign;
      const way = Math.abs(power) >= 0.5 ? Math.sign(power) : 0;
      if (part.dataset.way !== `${way}`) part.dataset.way = way;
      const arrow = part.classList.contains("part") ? ["↓", "", "↑"][way + 1] : "";
      write(text, Number.isFinite(power) ? arrow + watts(Math.abs(power)) : "");
    }
  }

  new ResizeObserver(() => requestAnimationFrame(choose)).observe(box);
  return { paint, draw: (next) => ([drawings, state] = [next, null]) && choose() };
}

for (const box of document.querySelectorAll(".diagram:has(> script)")) {
  const { drawings, state } = JSON.parse(box.firstElementChild.textContent);
  const diagram = oneLineDiagram(box);
  diagram.draw(drawings);
  diagram.paint(state);
}
