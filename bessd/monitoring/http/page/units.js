// A row for each unit. One at a time opens on its own PQ plane.

import { amount, byId, fixed, html, icon, quantity, setText, span, withCommands, write } from "./draw.js";
import { drawPlane } from "./plane.js";

const FEW = 12; // more than these scroll, so those that need an operator come first
const LIMITS = {
  dc_voltage: "its DC voltage limit",
  ac_voltage: "its AC voltage limit",
  soc: "its state of charge limit",
  current: "its current limit",
  bms_current: "its BMS's current limit",
  bms_power: "its battery's power limit",
};
const RANKS = { stopped: 0, warning: 1, limited: 2, good: 2 };

let rows = []; // in the order of the site file
let opened = null; // the index of the row that is open

export const openUnit = () => opened;

export function showUnits({ status, units: sizes, unit: own }) {
  const { units } = status;
  byId("units").hidden = sizes.length < 2;
  if (sizes.length < 2) return;
  if (rows.length !== sizes.length || rows.some((row, n) => row.name !== sizes[n].name)) {
    rows = sizes.map(newRow);
    opened = null;
    byId("unit-template").append(byId("unit-open"));
    byId("unit-rows").replaceChildren(...rows.map((row) => row.element));
  }
  const counts = new Map([["serving", 0]]);
  for (const { state } of units) counts.set(state, (counts.get(state) ?? 0) + 1);
  setText("unit-count", units.length ? [...counts].map(([state, n]) => `${n} ${state}`).join(" · ") : "");
  byId("unit-filter").hidden = rows.length <= FEW;
  byId("units").classList.toggle("many", rows.length > FEW);
  const meanings = new Map(status.faults.map(({ name, meaning }) => [name, meaning]));
  rows.forEach((row, index) => fill(row, units[index], sizes[index], meanings));
  filter();
  if (rows.length > FEW) sort();
  if (opened === null) return;
  if (own?.index === opened && units[opened]) showOpen(status, { ...own, ...sizes[opened] });
  else clearOpen();
}

function newRow({ name }, index) {
  const cell = (kind) => html("span", { class: kind });
  const bar = (kind) => html("span", { class: `bar ${kind}` }, html("i", {}));
  const cells = {
    mark: cell("unit-mark"),
    label: html("strong", {}, name),
    note: cell("note"),
    power: bar("centred"),
    p: cell("number"),
    q: cell("number"),
    charge: bar(""),
    soc: cell("number"),
  };
  const element = html("details", {}, html("summary", { class: "unit" }, ...Object.values(cells)));
  element.addEventListener("toggle", () => toggled(index));
  return { name, element, ...cells };
}

function toggled(index) {
  const { element } = rows[index];
  if (element.open) {
    if (opened !== null && opened !== index) rows[opened].element.open = false;
    opened = index;
    clearOpen();
    element.append(byId("unit-open"));
    element.scrollIntoView({ block: "nearest" });
  } else if (opened === index) opened = null;
}

function levelOf({ state, faults, limit }) {
  if (state === "maintenance") return "limited";
  if (state !== "serving") return "stopped";
  return faults.length ? "warning" : limit === "none" ? "good" : "limited";
}

function noteOn({ state, faults, limit, pause_left_s, stopped_by_command }) {
  if (stopped_by_command && state !== "maintenance") return "stopped by command";
  const doing = state === "paused" && pause_left_s ? `paused for ${span(pause_left_s)}` : state;
  if (faults.length) return `${doing}: ${faults.join(", ")}`;
  return limit === "none" ? doing : `${doing}, at ${LIMITS[limit] ?? "its curve"}`;
}

// Without an update there is no `unit`, and the row keeps only its name.
function fill(row, unit, { largest_kva }, meanings) {
  const level = unit && levelOf(unit);
  if (row.level !== level) row.mark.replaceChildren(level ? icon(level) : "");
  row.level = level;
  write(row.note, unit ? noteOn(unit) : "");
  row.keywords = unit ? keywordsOf(unit, meanings) : "";
  write(row.p, amount(unit?.p_kw));
  write(row.q, amount(unit?.q_kvar));
  write(row.soc, fixed(unit?.soc_pct, 1));
  const half_pct = Math.min(Math.max((50 * (unit?.p_kw ?? 0)) / largest_kva, -50), 50);
  stretch(row.power, 50 + Math.min(half_pct, 0), Math.abs(half_pct));
  stretch(row.charge, 0, unit?.soc_pct ?? 0);
}

// What a search finds beside the row's own text. A trip is any fault that takes a unit out.
function keywordsOf({ state, faults, reason, stopped_by_command }, meanings) {
  const tripped = ["faulted", "latched"].includes(state) && !stopped_by_command;
  return [state, tripped && "tripped", reason, ...faults.flatMap((name) => [name, meanings.get(name)])].filter(Boolean).join(" ");
}

function stretch(bar, from_pct, length_pct) {
  Object.assign(bar.firstChild.style, { left: `${from_pct}%`, width: `${length_pct}%` });
}

function filter() {
  const wanted = byId("unit-filter").value.trim().toLowerCase();
  for (const { element, name, note, keywords } of rows) {
    element.hidden = !`${name} ${note.textContent} ${keywords}`.toLowerCase().includes(wanted);
  }
}

// A move takes the focus away, so the row that has it stays, and the others move around it.
// The list then scrolls to keep the open row, or else the focused one, where it was on the screen.
function sort() {
  const list = byId("unit-rows");
  const ordered = [...rows].sort((a, b) => (RANKS[a.level] ?? 2) - (RANKS[b.level] ?? 2)).map((row) => row.element);
  if (ordered.every((element, place) => list.children[place] === element)) return;
  const focused = ordered.find((element) => element.contains(document.activeElement));
  const followed = rows[opened]?.element ?? focused;
  const pivot = focused ?? followed ?? ordered[0];
  const top = followed?.getBoundingClientRect().top;
  const place = ordered.indexOf(pivot);
  pivot.before(...ordered.slice(0, place));
  pivot.after(...ordered.slice(place + 1));
  if (followed) list.scrollTop += followed.getBoundingClientRect().top - top;
}

function clearOpen() {
  for (const id of ["unit-plane", "unit-facts", "unit-faults"]) byId(id).replaceChildren();
}

function showOpen(status, own) {
  const unit = status.units[opened];
  const { set_point, limit } = unit;
  drawPlane(byId("unit-plane"), own, { set_point, measured: unit, limit });
  const both = ({ p_kw, q_kvar }) => `${quantity(amount(p_kw), "kW")}, ${quantity(amount(q_kvar), "kvar")}`;
  const facts = {
    [status.dry_run ? "Would send" : "Sent"]: both(set_point),
    Measured: both(unit),
    "Can discharge": quantity(amount(unit.can_discharge_kw), "kW"),
    "Can charge": quantity(amount(unit.can_charge_kw), "kW"),
    "DC voltage": quantity(fixed(unit.v_dc_v, 1), "V"),
    "DC current": quantity(amount(unit.i_dc_a), "A"),
    "AC voltage": quantity(fixed(unit.v_ac_v, 1), "V"),
  };
  byId("unit-facts").replaceChildren(
    ...Object.entries(facts).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
  );
  const faults = status.faults.filter(({ name, meaning }) => unit.faults.includes(name) && meaning !== unit.reason);
  const problems = status.links.filter((link) => link.unit === unit.name && link.problem);
  const lines = [
    ...(unit.reason ? [[html("strong", {}, unit.reason), ...withCommands(` ${unit.remedy}`)]] : []),
    ...faults.map(({ meaning, effect, remedy }) => [meaning, ...withCommands(effect === "warn" ? ` ${remedy}` : "")]),
    ...problems.map(({ name, problem }) => [`${name}: ${problem}`]),
  ].map((parts) => html("li", {}, ...parts));
  const list = byId("unit-faults");
  if (list.textContent !== lines.map((line) => line.textContent).join("")) list.replaceChildren(...lines);
}

byId("unit-filter").addEventListener("input", filter);
