// Names from a scenario only ever become text nodes and attribute values, never markup.
const PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31"];

export const colour = (n) => PALETTE[n % PALETTE.length];

export function set(element, attributes) {
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return element;
}

export function add(parent, tag, attributes = {}, text = "") {
  const element = set(document.createElementNS(parent.namespaceURI, tag), attributes);
  element.textContent = text;
  return parent.appendChild(element);
}

export const $ = (id) => document.getElementById(id);

// Writing the same text again would still cost a layout, and would end a selection.
export function write(element, text) {
  if (element.textContent !== `${text}`) element.textContent = text;
  return element;
}

export const short = (name, most = 14) => (name.length > most ? `${name.slice(0, 5)}…${name.slice(6 - most)}` : name);
