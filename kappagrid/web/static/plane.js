// The (κv, κθ) plane. Each axis is linear up to the support value, and logarithmic from there to vsi.
import { add, colour, set, short } from "./elements.js";

const VSI = 1000;
const [LEFT, BOTTOM, WIDTH, HEIGHT] = [62, 262, 298, 244];
const SUPPORT_AT = 0.68;
const SNAP = 0.04;
const [NEAR, MOST_LISTED, LINE] = [20, 4, 21];

const position = (ratio) => (ratio <= 1 ? SUPPORT_AT * ratio : SUPPORT_AT + ((1 - SUPPORT_AT) * Math.log(ratio)) / Math.log(VSI));
const ratio = (at) => (at <= SUPPORT_AT ? at / SUPPORT_AT : VSI ** ((at - SUPPORT_AT) / (1 - SUPPORT_AT)));
const snapped = (at) => [0, SUPPORT_AT, 1].find((mark) => Math.abs(at - mark) < SNAP) ?? Math.min(1, Math.max(0, at));
const point = (v, theta) => [LEFT + WIDTH * v, BOTTOM - HEIGHT * theta];

function drawAxes(svg) {
  const [right, top] = point(SUPPORT_AT, SUPPORT_AT);
  add(svg, "rect", { x: LEFT, y: BOTTOM - HEIGHT, width: WIDTH, height: HEIGHT, fill: "#f5f6f8", stroke: "#dde2e9" });
  add(svg, "rect", { x: LEFT, y: top, width: right - LEFT, height: BOTTOM - top, fill: "#e6f0f8", stroke: "#b9d2e6" });
  for (const [name, x, y, anchor] of [
    ["gfl", LEFT + 17, BOTTOM + 17, "start"], ["statcom", right - 17, BOTTOM + 17, "end"],
    ["ess", LEFT + 6, top + 30, "start"], ["gfm", right - 6, top + 30, "end"],
    ["vsi", LEFT + WIDTH - 17, BOTTOM - HEIGHT - 5, "end"],
  ]) add(svg, "text", { x, y, "text-anchor": anchor, class: "mode" }, name);
  for (const [at, text] of [[0, "0"], [SUPPORT_AT, "1"], [1, "1000"]]) {
    add(svg, "text", { x: point(at, 0)[0], y: BOTTOM + 28, "text-anchor": "middle", class: "soft" }, text);
    add(svg, "text", { x: LEFT - 18, y: point(0, at)[1] + 4, "text-anchor": "end", class: "soft" }, text);
  }
  add(svg, "text", { x: LEFT + 0.34 * WIDTH, y: BOTTOM + 42, "text-anchor": "middle" }, "κv / support");
  add(svg, "text", { transform: `translate(20 ${BOTTOM - 0.34 * HEIGHT}) rotate(-90)`, "text-anchor": "middle" }, "κθ / support");
}

function crowdsOf(units, inverters) {
  const crowds = [];
  for (const unit of units.filter(({ name }) => Object.hasOwn(inverters, name))) {
    const { kappa_v, kappa_theta } = inverters[unit.name];
    const at = point(...[kappa_v, kappa_theta].map((kappa, axis) => Math.min(1, position(kappa / unit.support[axis]))));
    const near = crowds.find((crowd) => Math.hypot(crowd.at[0] - at[0], crowd.at[1] - at[1]) < NEAR);
    if (near) near.members.push(unit);
    else crowds.push({ at, members: [unit] });
  }
  return crowds;
}

export function drawPlane(svg, layout, move) {
  svg.replaceChildren();
  drawAxes(svg);
  const units = layout.inverters.map((unit, n) => ({ ...unit, n })).filter((unit) => unit.modes);
  const layer = add(svg, "g");
  let held = false;
  let drawn;

  // `group` is what follows the pointer, and `origin` the point of it that does.
  function draggable(handle, group, origin, members) {
    let target;
    handle.onpointerdown = (event) => {
      [held, target] = [!document.body.classList.contains("locked"), null];
      handle.setPointerCapture(event.pointerId);
    };
    handle.onpointermove = (event) => {
      if (!held) return;
      const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
      if (!target && Math.hypot(x - origin[0], y - origin[1]) < 14) return;
      const at = point(...(target = [snapped((x - LEFT) / WIDTH), snapped((BOTTOM - y) / HEIGHT)]));
      set(group, { transform: `translate(${at[0] - origin[0]} ${at[1] - origin[1]})` });
    };
    // Browsers ignore `touch-action` inside an SVG, and would scroll the page instead.
    handle.addEventListener("touchstart", (event) => held && event.preventDefault(), { passive: false });
    handle.onpointerup = () => held && target && move(members, target.map(ratio));
    handle.onlostpointercapture = () => ([held, drawn] = [false, null]);
  }

  function label(parent, [x, y], text) {
    const toLeft = x + 16 + 7 * text.length > LEFT + WIDTH + 20;
    add(parent, "text", { x: x + (toLeft ? -15 : 15), y: y + 4, "text-anchor": toLeft ? "end" : "start", class: "label" }, text);
  }

  function drawDot(parent, unit, at, r) {
    const group = add(parent, "g");
    const dot = add(group, "circle", { cx: at[0], cy: at[1], r, class: "dot", fill: colour(unit.n), "data-inverter": unit.name });
    add(dot, "title", {}, unit.name);
    label(group, at, short(unit.name));
    draggable(dot, group, at, [unit]);
  }

  // A crowd has a handle with its count. A small one also lists its dots, so that each can be taken.
  function drawCrowd({ at, members }) {
    const group = add(layer, "g");
    const way = at[1] < BOTTOM - HEIGHT + LINE * (members.length + 0.5) ? 1 : -1;
    if (members.length <= MOST_LISTED) members.forEach((unit, n) => drawDot(group, unit, [at[0], at[1] + way * (4 + LINE * (way > 0 ? n + 1 : members.length - n))], 9));
    else label(group, [at[0] + (at[0] < LEFT + WIDTH / 2 ? 2 : -2), at[1] - 10], `${short(members[0].name)} and ${members.length - 1} more`);
    const handle = add(group, "circle", { cx: at[0], cy: at[1], r: 14, class: "crowd", fill: "#3d4859" });
    add(handle, "title", {}, members.map((unit) => unit.name).join(", "));
    add(group, "text", { x: at[0], y: at[1] + 4, class: "count" }, members.length);
    draggable(handle, group, at, members);
  }

  return (inverters) => {
    const crowds = crowdsOf(units, inverters);
    const picture = JSON.stringify(crowds.map(({ at, members }) => [at, members.map((unit) => unit.n)]));
    if (held || picture === drawn) return;
    drawn = picture;
    layer.replaceChildren();
    for (const crowd of crowds) crowd.members.length > 1 ? drawCrowd(crowd) : drawDot(layer, crowd.members[0], crowd.at, 11);
  };
}
