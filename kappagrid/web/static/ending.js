// The verdict at the end. The page keeps its own copy of the report, as the server soon ends too.
import { $, add } from "./elements.js";

const TONES = { settled: "good", oscillating: "doubtful" };
let shown = "null";
let copy;

export async function showEnding(ending) {
  if (JSON.stringify(ending) === shown) return;
  const asked = (shown = JSON.stringify(ending));
  const box = Object.assign($("ending"), { hidden: !ending });
  box.replaceChildren();
  if (copy) URL.revokeObjectURL(copy);
  if (!ending) return;
  const verdict = add(box, "p");
  add(verdict, "span", { class: `badge ${TONES[ending.verdict] ?? "bad"}` }, ending.verdict);
  verdict.append(` ${ending.reason}.${ending.trend ? ` Trend: ${ending.trend}.` : ""}`);
  for (const text of ending.violations) add(box, "p", {}, `Violation: ${text}.`);
  const links = add(box, "p", {}, `The result folder is ${ending.folder}.`);
  const response = ending.report && (await fetch(`report${location.search}`).catch(() => null));
  const report = response?.ok && (await response.blob().catch(() => null));
  if (!report || asked !== shown) return;
  copy = URL.createObjectURL(report);
  links.prepend(add(links, "a", { href: copy, target: "_blank" }, "Open the report"));
}
