// Zooming and panning of an SVG drawing that at first fits its box.
// Returns a function that puts a drawing into the box.
function zoomable(box) {
  const [READABLE, LARGEST_FIT, LARGEST, DRAG] = [0.42, 1.25, 3, 5];
  const fingers = new Map();
  let svg, whole, view, fit, travelled;

  const tools = Object.assign(document.createElement("div"), { className: "tools" });
  for (const [text, label, factor] of [["+", "Zoom in", 1.6], ["−", "Zoom out", 1 / 1.6], ["Fit", "Fit the drawing", 0]]) {
    const button = tools.appendChild(Object.assign(document.createElement("button"), { textContent: text, ariaLabel: label }));
    button.onclick = () => zoom(factor, svg.clientWidth / 2, svg.clientHeight / 2);
  }
  const frame = Object.assign(document.createElement("div"), { className: "frame" });
  box.append(tools, frame);

  function apply() {
    const [width, height] = [svg.clientWidth / view.scale, svg.clientHeight / view.scale];
    const inside = (at, size, start, length) => (size >= length ? start + (length - size) / 2 : Math.min(Math.max(at, start), start + length - size));
    view.x = inside(view.x, width, whole.x, whole.width);
    view.y = inside(view.y, height, whole.y, whole.height);
    svg.setAttribute("viewBox", `${view.x} ${view.y} ${width} ${height}`);
    svg.classList.toggle("far", view.scale < READABLE);
    svg.classList.toggle("zoomed", view.scale > fit);
  }

  function zoom(factor, x, y) {
    const scale = Math.min(Math.max(view.scale * factor, fit), LARGEST);
    const shift = 1 / view.scale - 1 / scale;
    view = { x: view.x + x * shift, y: view.y + y * shift, scale };
    apply();
  }

  function refit() {
    if (!svg || !box.clientWidth) return;
    const wasWhole = !view || view.scale <= fit;
    const tallest = parseFloat(getComputedStyle(svg).maxHeight);
    fit = Math.min(svg.clientWidth / whole.width, tallest / whole.height, LARGEST_FIT);
    svg.style.height = `${Math.max(whole.height * fit, fit < 0.8 ? 300 : 0)}px`;
    view = { x: 0, y: 0, ...view, scale: wasWhole ? fit : Math.max(view.scale, fit) };
    apply();
  }

  const point = (event) => {
    const { left, top } = svg.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  frame.addEventListener("wheel", (event) => {
    if (event.deltaY >= 0 && view.scale <= fit) return; // The page scrolls.
    event.preventDefault();
    zoom(Math.exp(-Math.max(-0.3, Math.min(0.3, event.deltaY / (event.ctrlKey ? 100 : 400)))), ...point(event));
  }, { passive: false });
  frame.onpointerdown = (event) => {
    travelled = 0;
    fingers.set(event.pointerId, point(event));
  };
  frame.onpointermove = (event) => {
    if (!fingers.has(event.pointerId) || !event.buttons) return;
    const [[x0, y0], [x, y]] = [fingers.get(event.pointerId), point(event)];
    fingers.set(event.pointerId, [x, y]);
    if ((travelled += Math.hypot(x - x0, y - y0)) > DRAG) frame.setPointerCapture(event.pointerId);
    const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
    if (other) return zoom(Math.hypot(x - other[0], y - other[1]) / (Math.hypot(x0 - other[0], y0 - other[1]) || 1), ...other);
    view.x -= (x - x0) / view.scale;
    view.y -= (y - y0) / view.scale;
    apply();
  };
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, (event) => fingers.delete(event.pointerId));
  // A drag is no click, and neither is a click on something too small to be read.
  frame.addEventListener("click", (event) => {
    if (travelled <= DRAG && view.scale >= READABLE) return;
    event.stopPropagation();
    if (travelled <= DRAG) zoom(1 / view.scale, ...point(event));
  }, true);
  new ResizeObserver(() => requestAnimationFrame(refit)).observe(box);

  return (drawing) => {
    const { x, y, width, height } = drawing.viewBox.baseVal;
    [svg, whole, view] = [drawing, { x, y, width, height }, null];
    frame.replaceChildren(svg);
    refit();
  };
}
