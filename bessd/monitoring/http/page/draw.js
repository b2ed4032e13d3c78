// Elements and numbers. Strings only ever become text nodes, never markup.

export const DASH = "–";
export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });

export const text = (content, x, y, anchor, more = {}) =>
  svg("text", { x, y, "text-anchor": anchor, "dominant-baseline": "central", ...more }, content);

// Unchanged text is left alone, so that it can be selected and is not read aloud again.
export function write(element, content) {
  if (element.textContent !== content) element.textContent = content;
}

export const setText = (id, content) => write(byId(id), content);

const command = (content) =>
  html("kbd", {}, ...content.split(/( )/).map((word) => (word === " " ? word : html("span", {}, word))));

// A command stands between backticks, and is shown so that one click selects it whole.
export const withCommands = (content) =>
  content.split(/`(bessd (?:"'"|'[^']*'|[^`'"])*)`/).map((part, n) => (n % 2 ? command(part) : part));

export const icon = (level) => svg("svg", { class: `icon ${level}` }, svg("use", { href: `#${level}` }));
export const quantity = (content, unit) => (content === DASH ? DASH : `${content} ${unit}`);

export function fixed(value, digits) {
  if (value == null) return DASH;
  const size = Math.abs(value).toFixed(digits);
  return value < 0 && Number(size) ? `−${size}` : size;
}

export const amount = (value) => fixed(value, value && Math.abs(value) < 10 ? 1 : 0);

// A large plant is drawn in MW and Mvar.
export const scaleOf = (largest_kva) => (largest_kva < 4000 ? { per: 1, prefix: "k" } : { per: 1000, prefix: "M" });

export function span(seconds) {
  if (seconds == null) return DASH;
  if (seconds < 120) return `${seconds.toFixed(0)} s`;
  return seconds < 7200 ? `${(seconds / 60).toFixed(0)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

// Round values from low to high, about `count` of them, each with its label in units of `per`.
export function ticks(low, high, count, per = 1) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const digits = Math.max(0, -Math.floor(Math.log10(step / per) + 1e-9));
  const found = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    found.push([k * step, fixed((k * step) / per, digits)]);
  }
  return found;
}

// With its date, unless it is today's.
export function clock(time_s) {
  const time = new Date(1000 * time_s);
  const today = time.toDateString() === new Date().toDateString();
  const date = today ? {} : { month: "short", day: "numeric" };
  return time.toLocaleTimeString([], { hourCycle: "h23", ...date });
}

export const row = (what, note, value) => [
  html("span", { class: "what" }, what, note ? html("small", {}, note) : ""),
  html("span", { class: "value" }, value),
];

const listed = new Map();

// A list that has not changed keeps its selection and its place.
export function list(id, items, contents, tag = "li") {
  const key = JSON.stringify([items, new Date().getDate()]);
  if (listed.get(id) === key) return;
  listed.set(id, key);
  byId(id).replaceChildren(...items.map((item) => html(tag, {}, ...contents(item))));
}
