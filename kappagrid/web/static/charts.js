// Draws each figure that the page carries as JSON.
const template = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2430" },
    margin: { l: 64, r: 16, t: 36, b: 48 },
    xaxis: { gridcolor: "#eceff3", zeroline: false, automargin: true },
    yaxis: { gridcolor: "#eceff3", zeroline: false, automargin: true, exponentformat: "SI" },
    legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
  },
};

for (const box of document.querySelectorAll(".chart")) {
  const { data, layout } = JSON.parse(box.firstElementChild.textContent);
  box.style.height = `${layout.height}px`;
  Plotly.newPlot(box, data, { template, ...layout }, { responsive: true, displaylogo: false });
}
