// The (κv, κθ) plane. Each axis is linear up to the support value, and logarithmic from there to vsi.
import { add, colour, set } from "./elements.js";

const VSI = 1000;
const [LEFT, BOTTOM, WIDTH, HEIGHT] = [70, 245, 270, 225];
const SUPPORT_AT = 0.68;
const SNAP = 0.04;

const position = (ratio) => (ratio <= 1 ? SUPPORT_AT * ratio : SUPPORT_AT + ((1 - SUPPORT_AT) * Math.log(ratio)) / Math.log(VSI));
const ratio = (at) => (at <= SUPPORT_AT ? at / SUPPORT_AT : VSI ** ((at - SUPPORT_AT) / (1 - SUPPORT_AT)));
const snapped = (at) => [0, SUPPORT_AT, 1].find((mark) => Math.abs(at - mark) < SNAP) ?? Math.min(1, Math.max(0, at));
const point = (v, theta) => [LEFT + WIDTH * v, BOTTOM - HEIGHT * theta];

export function drawPlane(svg, layout, move) {
  svg.replaceChildren();
  const [right, top] = point(SUPPORT_AT, SUPPORT_AT);
  add(svg, "rect", { x: LEFT, y: BOTTOM - HEIGHT, width: WIDTH, height: HEIGHT, fill: "#f5f6f8", stroke: "#dde2e9" });
  add(svg, "rect", { x: LEFT, y: top, width: right - LEFT, height: BOTTOM - top, fill: "#e6f0f8", stroke: "#b9d2e6" });
  for (const [name, x, y, anchor] of [
    ["gfl", LEFT + 18, BOTTOM - 18, "start"], ["statcom", right - 18, BOTTOM - 18, "end"],
    ["ess", LEFT + 18, top + 26, "start"], ["gfm", right - 18, top + 26, "end"],
    ["vsi", LEFT + WIDTH - 18, BOTTOM - HEIGHT + 26, "end"],
  ]) add(svg, "text", { x, y, "text-anchor": anchor, class: "soft" }, name);
  for (const [at, text] of [[0, "0"], [SUPPORT_AT, "1"], [1, "1000"]]) {
    add(svg, "text", { x: point(at, 0)[0], y: BOTTOM + 26, "text-anchor": "middle", class: "soft" }, text);
    add(svg, "text", { x: LEFT - 18, y: point(0, at)[1] + 4, "text-anchor": "end", class: "soft" }, text);
  }
  add(svg, "text", { x: LEFT + 0.34 * WIDTH, y: BOTTOM + 38, "text-anchor": "middle" }, "κv / support");
  add(svg, "text", { transform: `translate(24 ${BOTTOM - 0.34 * HEIGHT}) rotate(-90)`, "text-anchor": "middle" }, "κθ / support");

  const units = layout.inverters.map((unit, n) => ({ ...unit, n })).filter((unit) => unit.modes);
  for (const unit of units) {
    unit.dot = add(svg, "circle", { r: 10, class: "dot", fill: colour(unit.n), stroke: "#fff", "stroke-width": 2, "data-inverter": unit.name });
    add(unit.dot, "title", {}, unit.name);
    const under = (event) => {
      const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
      return [snapped((x - LEFT) / WIDTH), snapped((BOTTOM - y) / HEIGHT)];
    };
    unit.dot.onpointerdown = (event) => {
      unit.held = !document.body.classList.contains("locked");
      unit.dragged = null;
      unit.dot.setPointerCapture(event.pointerId);
    };
    unit.dot.onpointermove = (event) => {
      if (!unit.held) return;
      const [cx, cy] = point(...(unit.dragged = under(event)));
      set(unit.dot, { cx, cy });
    };
    unit.dot.onpointercancel = () => (unit.held = false);
    unit.dot.onpointerup = () => {
      if (unit.held && unit.dragged) move(unit.name, ...unit.dragged.map((at, axis) => ratio(at) * unit.support[axis]));
      unit.held = false;
    };
  }

  return (inverters) => {
    const crowds = new Map();
    for (const unit of units.filter((unit) => !unit.held)) {
      const { kappa_v = 0, kappa_theta = 0 } = inverters[unit.name] ?? {};
      const at = point(...[kappa_v, kappa_theta].map((kappa, axis) => Math.min(1, position(kappa / unit.support[axis]))));
      const key = at.map((value) => Math.round(value / 8)).join();
      crowds.set(key, [...(crowds.get(key) ?? []), [unit, at]]);
    }
    // Dots in one place fan out, so that each can be seen and taken.
    for (const crowd of crowds.values()) {
      crowd.forEach(([unit, [x, y]], n) => {
        const [spread, angle] = [crowd.length > 1 ? 9 : 0, (2 * Math.PI * n) / crowd.length];
        set(unit.dot, { cx: x + spread * Math.sin(angle), cy: y - spread * Math.cos(angle) });
      });
    }
  };
}
