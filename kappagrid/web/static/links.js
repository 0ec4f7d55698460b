// The communication graph: the dispatcher in the middle, and the agents and the plant around it.
import { add, colour, set, short, write } from "./elements.js";

const [SPACING, LEAST_RADIUS, MOST_UPRIGHT, MOST_LABELLED] = [34, 150, 8, 300];
const SVG = "http://www.w3.org/2000/svg";

const duration = (seconds) => (seconds < 0.9995 ? `${Math.round(1000 * seconds)} ms` : `${+seconds.toPrecision(3)} s`);

export function drawLinks(show, layout, toggle) {
  const names = [...layout.inverters.map((unit) => unit.name), "plant"];
  const isUpright = names.length <= MOST_UPRIGHT;
  const radius = Math.max(LEAST_RADIUS + (isUpright ? 0 : 40), (SPACING * names.length) / (2 * Math.PI));
  const slot = new Map(names.map((name, n) => [name, n]));
  const angle = (n) => (2 * Math.PI * (n + 0.5)) / names.length - Math.PI / 2;
  const polar = (r, turn) => [r * Math.cos(turn), r * Math.sin(turn)];
  const along = (turn) => `rotate(${(180 * turn) / Math.PI + (Math.cos(turn) < 0 ? 180 : 0)})`;
  const svg = document.createElementNS(SVG, "svg");
  const [lines, labels] = [add(svg, "g"), add(svg, "g")];
  const reach = [[-36, -14], [36, 32]];

  // A link between neighbours follows the ring: outside it between near ones, and inside between far ones.
  function route([one, other]) {
    if (other === "dispatcher") {
      const turn = angle(slot.get(one));
      return { points: [[0, 0], polar(radius, turn)], middle: polar(isUpright ? 0.58 * radius : radius - 62, turn), turn };
    }
    const half = names.length / 2;
    const steps = ((slot.get(other) - slot.get(one) + 3 * half) % names.length) - half;
    const isLast = Math.abs(slot.get(other) - slot.get(one)) === names.length - 2 && Math.abs(steps) === 2;
    const way = isLast ? (slot.get(other) > slot.get(one) ? -2 : 2) : steps;
    const bulge = Math.abs(way) === 1 ? (isUpright ? 0 : 56) : isLast ? (isUpright ? 72 : 125) : -0.8 * radius * Math.sqrt(Math.abs(way) / half);
    const at = (s) => [radius + bulge * Math.sin(Math.PI * s), angle(slot.get(one) + way * s)];
    return { points: Array.from({ length: 25 }, (_, n) => polar(...at(n / 24))), middle: polar(...at(0.5)), turn: at(0.5)[1] };
  }

  const pairs = [...names.map((name) => [name, "dispatcher"]), ...layout.neighbours];
  const links = pairs.map((ends) => {
    const { points, middle, turn } = route(ends);
    const line = add(lines, "g", { class: "link", role: "switch", tabindex: 0, "aria-label": `link ${ends.join(" – ")}` });
    const title = add(line, "title");
    for (const style of ["grip", ""]) add(line, "path", { d: `M${points.join("L")}`, class: style });
    const pill = add(labels, "g", { class: "link", transform: `translate(${middle}) ${isUpright ? "" : along(turn)}` });
    let text;
    if (ends[1] === "dispatcher" || layout.neighbours.length <= MOST_LABELLED) {
      add(pill, "rect", { x: -46, y: -10, width: 92, height: 20, rx: 10 });
      text = add(pill, "text", { y: 4 });
    }
    line.onclick = pill.onclick = () => toggle(ends, line.getAttribute("aria-checked") === "true");
    line.onkeydown = (event) => event.key === "Enter" && line.onclick();
    reach.push(...points, ...[-48, 48].map((side) => [middle[0] + side, middle[1] + (isUpright ? side / 4 : side)]));
    return { line, pill, text, title };
  });

  const ends = new Map();
  names.forEach((name, n) => {
    const [turn, words] = [angle(n), short(name)];
    const [cx, cy] = polar(radius, turn);
    ends.set(name, add(svg, "circle", { cx, cy, r: 9, class: "end", fill: name === "plant" ? "#3d4859" : colour(n) }));
    const outward = Math.cos(turn) < 0 ? "end" : "start";
    const place = isUpright
      ? { x: cx, y: cy + (cy > 1 ? 24 : -14), "text-anchor": "middle" }
      : { transform: `translate(${polar(radius + 13, turn)}) ${along(turn)}`, y: 4, "text-anchor": outward };
    add(svg, "text", { ...place, class: "name" }, words);
    const length = 7 * words.length;
    reach.push(...(isUpright ? [[cx - length / 2, cy - 26], [cx + length / 2, cy + 26]] : [polar(radius + 13 + length, turn)]));
  });
  ends.set("dispatcher", add(svg, "circle", { r: 13, class: "end", fill: "#3d4859" }));
  add(svg, "text", { y: 28, "text-anchor": "middle", class: "name" }, "dispatcher");
  const [xs, ys] = [0, 1].map((axis) => reach.map((at) => at[axis]).sort((a, b) => a - b));
  show(set(svg, { viewBox: `${xs[0] - 12} ${ys[0] - 12} ${xs.at(-1) - xs[0] + 24} ${ys.at(-1) - ys[0] + 24}` }));

  return (snapshot) => {
    // The figures come from the dispatcher's log, so there are none without it.
    const isBlind = snapshot.dispatcher === "absent";
    ends.get("dispatcher").classList.toggle("bad", isBlind);
    snapshot.links.forEach(({ ends: pair, cut, age, loss }, n) => {
      const { line, pill, text, title } = links[n];
      const isSilent = age > 10 * layout.period + layout.delay + 1 || loss === 1;
      const isPoor = loss > 0 || age > 2.5 * layout.period;
      const tone = isBlind ? (pair[1] === "dispatcher" ? "broken" : "idle") : cut || isSilent ? "broken" : loss === null ? "idle" : isPoor ? "poor" : "";
      const figures = `${age === null ? "–" : duration(age)} · ${cut ? "cut" : `${Math.round(100 * loss)} %`}`;
      const words = isBlind ? "unknown" : loss === null && !cut ? "no messages" : figures;
      for (const part of [line, pill]) if (part.className.baseVal !== `link ${tone}`) set(part, { class: `link ${tone}` });
      set(line, { "aria-checked": !cut });
      write(title, `${pair.join(" – ")}: ${words}`);
      if (text) write(text, words);
    });
  };
}
