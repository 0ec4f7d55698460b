// For each chart, what hovering shows at three points of each trace.
() => [...document.querySelectorAll(".js-plotly-plot")].map((box) => {
  const plain = (text) => new DOMParser().parseFromString(text, "text/html").body.textContent;
  return box._fullData.flatMap((trace, curveNumber) => {
    const points = trace.z
      ? trace.z.flatMap((row, r) => row.map((z, c) => ({ value: z, x: trace.x[c], y: trace.y[r], aim: { xval: c, yval: r } })))
      : trace.y.map((y, n) => ({ value: y, x: trace.x[n], y, aim: [{ curveNumber, pointNumber: n }] }));
    const drawn = trace.hoverinfo === "skip" ? [] : points.filter(({ value }) => value !== null);
    const chosen = new Set([0.02, 0.45, 0.98].map((at) => drawn[Math.floor(at * drawn.length)]));
    const title = box.layout.title ?? box.layout[trace.yaxis.replace("y", "yaxis")].title;
    return [...chosen].filter(Boolean).map(({ x, y, aim }) => {
      Plotly.Fx.unhover(box);
      Plotly.Fx.hover(box, aim, trace.xaxis + trace.yaxis);
      const label = box.querySelector(".hoverlayer .hovertext .nums")?.dataset.unformatted ?? "";
      return { chart: plain(title?.text ?? ""), name: plain(box.data[curveNumber].name ?? ""), x, y, text: plain(label) };
    });
  });
});
