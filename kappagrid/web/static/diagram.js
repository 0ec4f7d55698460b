// The one-line diagram. Buses form a tree from the sources down; loops are drawn as arcs.
import { add, colour, set } from "./elements.js";

const SLOT = 84;
const LEVEL = 170;
const TOP = 105;

function arrange(layout) {
  const buses = new Map(layout.buses.map((name) => [name, { name, above: [], below: [], children: [] }]));
  for (const source of layout.sources) buses.get(source.bus).above.push(source);
  layout.inverters.forEach((unit, n) => buses.get(unit.bus).below.push({ ...unit, colour: colour(n) }));
  for (const load of layout.loads) buses.get(load.bus).below.push(load);
  const spare = new Set(layout.lines);
  const roots = [];
  for (const root of [...layout.sources.map((source) => source.bus), ...layout.buses].map((name) => buses.get(name))) {
    if (root.depth !== undefined) continue;
    root.depth = 0;
    roots.push(root);
    for (const queue = [root]; queue.length; ) {
      const bus = queue.shift();
      for (const line of spare) {
        const far = buses.get(line.from === bus.name ? line.to : line.to === bus.name ? line.from : null);
        if (!far || far.depth !== undefined) continue;
        Object.assign(far, { depth: bus.depth + 1, feeder: line });
        spare.delete(line);
        bus.children.push(far);
        queue.push(far);
      }
    }
  }
  const place = (bus, left) => {
    Object.assign(bus, { left, y: TOP + LEVEL * bus.depth });
    const right = bus.children.reduce((at, child) => place(child, at), left + bus.below.length);
    const slots = Math.max(1, bus.above.length + (bus.feeder ? 1 : 0));
    bus.right = Math.max(left + Math.max(slots, bus.below.length), (bus.children.at(-1)?.left ?? 0) + 1);
    return Math.max(right, bus.right + 1);
  };
  return { buses, loops: spare, slots: roots.reduce((at, root) => place(root, at), 0) };
}

export function drawDiagram(svg, layout, toggle) {
  const { buses, loops, slots } = arrange(layout);
  const breakers = new Map();
  const x = (slot) => SLOT * (slot + 0.5);
  const middle = { "text-anchor": "middle" };
  const breaker = (name, cx, cy) => {
    const attributes = { x: cx - 9, y: cy - 9, width: 18, height: 18, rx: 3, class: "breaker", tabindex: 0 };
    const box = add(svg, "rect", { ...attributes, role: "switch", "aria-label": name });
    add(box, "title", {}, name);
    box.onclick = () => toggle(name, box.classList.contains("closed"));
    box.onkeydown = (event) => event.key === "Enter" && box.onclick();
    breakers.set(name, box);
  };
  const spur = (part, at, y, way) => {
    const end = y + 62 * way;
    add(svg, "line", { x1: at, x2: at, y1: y, y2: end });
    breaker(part.name, at, y + 26 * way);
    if (part.law || way < 0) {
      add(svg, "circle", { cx: at, cy: end, r: 14, fill: "#fff", stroke: part.colour ?? "#1c2430", "stroke-width": 2.5 });
      add(svg, "path", { d: `M${at - 8} ${end}q4-9 8 0t8 0` });
    } else {
      add(svg, "path", { d: `M${at - 9} ${end - 8}h18l-9 18z`, style: "fill: #1c2430" });
    }
    add(svg, "text", { x: at, y: end + (way < 0 ? -21 : 30), ...middle }, part.name.slice(0, 12));
  };

  svg.replaceChildren();
  for (const line of loops) {
    const [a, b] = [line.from, line.to].map((name) => ({ x: SLOT * buses.get(name).right - 16, y: buses.get(name).y }));
    add(svg, "path", { d: `M${a.x} ${a.y}Q${(a.x + b.x) / 2 + 60} ${(a.y + b.y) / 2 + 60} ${b.x} ${b.y}` });
    breaker(line.name, (a.x + b.x) / 2 + 30, (a.y + b.y) / 2 + 30);
  }
  for (const bus of buses.values()) {
    bus.above.forEach((source, n) => spur(source, x(bus.left + n + (bus.feeder ? 1 : 0)), bus.y, -1));
    bus.below.forEach((part, n) => spur(part, x(bus.left + n), bus.y, 1));
    if (bus.feeder) {
      add(svg, "line", { x1: x(bus.left), x2: x(bus.left), y1: bus.y - LEVEL, y2: bus.y });
      breaker(bus.feeder.name, x(bus.left), bus.y - 30);
    }
    bus.bar = add(svg, "line", { x1: SLOT * bus.left + 10, x2: SLOT * bus.right - 10, y1: bus.y, y2: bus.y, class: "bus" });
    add(svg, "text", { x: SLOT * bus.right - 2, y: bus.y - 10, "font-weight": 600 }, bus.name.slice(0, 12));
    bus.texts = [4, 18].map((dy) => add(svg, "text", { x: SLOT * bus.right - 2, y: bus.y + dy, class: "soft" }));
  }
  const width = SLOT * slots;
  const height = Math.max(...[...buses.values()].map((bus) => bus.y)) + 105;
  set(svg, { viewBox: `0 0 ${width} ${height}`, style: `width: 100%; max-width: ${width}px; min-width: ${0.65 * width}px` });

  return (plant) => {
    for (const [name, box] of breakers) {
      const closed = plant.breakers[name]?.closed ?? false;
      set(box, { "aria-checked": closed }).classList.toggle("closed", closed);
    }
    for (const [name, { v, f }] of Object.entries(plant.buses)) {
      const bus = buses.get(name);
      bus.bar.classList.toggle("dead", f === 0);
      [`${v.toFixed(3)} pu`, `${f.toFixed(2)} Hz`].forEach((text, n) => (bus.texts[n].textContent = text));
    }
  };
}
