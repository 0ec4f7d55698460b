// Draws each figure that the page carries as JSON.
const template = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2430" },
    margin: { l: 64, r: 16, t: 36, b: 48 },
    xaxis: { gridcolor: "#eceff3", zeroline: false, automargin: true, minorloglabels: "complete" },
    yaxis: { gridcolor: "#eceff3", zeroline: false, automargin: true, exponentformat: "SI", hoverformat: ".7~g" },
    hoverlabel: { namelength: -1 },
    legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
  },
};

// Each event's words take the first of three rows with room. With no room, a dot shows them on hover.
function placedMarks(marks, [start, stop], box) {
  const [left, width] = [80, box.clientWidth];
  const ends = [-Infinity, -Infinity, -Infinity];
  return marks.filter(({ x }) => x >= start && x <= stop).map((mark) => {
    const half = 3.3 * mark.text.length + 4;
    const at = left + ((mark.x - start) / (stop - start)) * (width - left - 16);
    const centre = Math.min(Math.max(at, half), width - half);
    const row = ends.findIndex((end) => end <= centre - half);
    if (row < 0) return { ...mark, text: "•", hovertext: mark.text, yshift: -8 };
    ends[row] = centre + half;
    return { ...mark, xshift: centre - at, yshift: 14 * row };
  });
}

for (const box of document.querySelectorAll(".chart")) {
  const { data, layout: { marks, ...layout } } = JSON.parse(box.firstElementChild.textContent);
  box.style.height = `${layout.height}px`;
  if (marks) layout.annotations = placedMarks(marks, layout.xaxis.range, box);
  // On a phone the tool bar would cover the legend, and a drag must scroll the page.
  const small = innerWidth < 640;
  // A legend at the side needs the page's whole width, and a phone has no room for one.
  if (layout.legend?.orientation === "v") {
    box.style.gridColumn = "1 / -1";
    if (small) delete layout.legend;
  }
  const config = { responsive: true, displaylogo: false, displayModeBar: small ? false : "hover" };
  Plotly.newPlot(box, data, { template, dragmode: small ? false : "zoom", ...layout }, config);
  if (marks) box.on("plotly_relayout", (change) => change.annotations || Plotly.relayout(box, { annotations: placedMarks(marks, box.layout.xaxis.range, box) }));
}
