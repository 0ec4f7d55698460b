// The last minute or so of frequency, voltage and power. Many curves come as one band.
import { $, colour } from "./elements.js";

const CURVES = {
  f: ["Frequency (Hz)", 0.1],
  v: ["Voltage (pu)", 0.02],
  p: ["Inverters' power (W)", 200],
  sources: ["Grid and generators (W)", 200],
};
const plain = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

export function drawCurves(history, layout) {
  const last = history.at(-1);
  for (const key of Object.keys(CURVES)) $(key).hidden = !Object.keys(last[key]).length;
  for (const [key, [title, leastSpan]] of Object.entries(CURVES).filter(([key]) => !$(key).hidden)) {
    const isBand = last.bands.includes(key);
    const traces = Object.keys(last[key]).map((name, n) => {
      const lineColour = key === "p" ? colour(layout.inverters.findIndex((unit) => unit.name === name)) : n ? colour(n + 3) : "#1c2430";
      const band = isBand && n ? { fill: "tonexty", fillcolor: "rgba(143,163,189,0.4)" } : {};
      const line = { width: 1.6, color: isBand ? colour(n) : lineColour };
      return { x: history.map((point) => point.t), y: history.map((point) => point[key][name]), name: plain(name), mode: "lines", line, ...band };
    });
    const values = traces.flatMap((trace) => trace.y).filter(Number.isFinite);
    const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
    const half = 0.55 * Math.max(high - low, leastSpan, title.endsWith("(W)") ? 0.02 * Math.abs(high) : 0);
    const grid = { gridcolor: "#eceff3", zeroline: false, fixedrange: true };
    Plotly.react($(key), traces, {
      title: { text: title, font: { size: 14 }, x: 0.02 },
      font: { family: "system-ui, sans-serif", size: 11, color: "#1c2430" },
      margin: { l: 48, r: 8, t: 32, b: 52 },
      showlegend: true,
      legend: { orientation: "h", x: 0, y: -0.16, yanchor: "top", traceorder: "normal", itemclick: false, itemdoubleclick: false },
      xaxis: { ...grid, ticksuffix: " s" },
      yaxis: { ...grid, automargin: true, range: [(low + high) / 2 - half, (low + high) / 2 + half] },
    }, { displayModeBar: false, responsive: true });
  }
}
