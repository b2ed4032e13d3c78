// One update, put on the page.

import { showChain } from "./chain.js";
import { drawCharts, drawSocBar } from "./charts.js";
import { amount, byId, clock, fixed, html, icon, list, quantity, row, setText, scaleOf, span, withCommands } from "./draw.js";
import { showOrders } from "./parties.js";
import { drawPlane } from "./plane.js";
import { showUnits } from "./units.js";

const LINKS = { grid: "Grid source", grid_backup: "Backup source", meter: "Meter", converter: "Converter", battery: "BMS" };
const MODES = { nem: "normal energy management", aem: "alert energy management" };
const GRID_EVENTS = {
  overfrequency: "Over-frequency response",
  underfrequency: "Under-frequency response",
  after_event: "Slow ramp after an event",
  ride_through: "Voltage ride-through",
};
const METER_LEVELS = { good: "good", right: "good", unverified: "limited", running: "limited", suspect: "warning", unknown: "warning", lost: "stopped", wrong: "stopped" };
const NAMED = 3;

const some = (names) =>
  names.length > NAMED + 1 ? `${names.slice(0, NAMED).join(", ")} and ${names.length - NAMED} more` : names.join(", ");

export function show(update, history) {
  const { status } = update;
  const stale = !status.links.length; // the loop is not running, or cannot be reached
  document.body.classList.toggle("stale", stale);
  byId("dry-run").hidden = !status.dry_run;
  setText("site", status.site);
  setText("updated", stale ? "No updates" : `Live, ${clock(status.time_s)}`);
  showPair(status);
  showSummary(status);
  showOperations(status);
  showChain(status);
  showNumbers(status, scaleOf(update.largest_kva));
  showLists(status);
  showOrders(status);
  showTrading(status);
  showConnection(status);
  showGridCode(status);
  showUnits(update);
  setText("curve-name", update.units.length > 1 ? "Sum of the bare curves" : "Bare capability curve");
  byId("bound-key").hidden = update.units.length > 1;
  drawPlane(byId("plane"), update, { ...status, measured: status.converter, meter: status.connection?.meter });
  drawCharts(history, update);
  drawSocBar(byId("soc-bar"), status.battery.soc_pct, update.soc_window_pct);
}

function showPair({ pair }) {
  byId("pair").hidden = !pair;
  const shown = pair ? [[pair.role, pair.partner, pair.protected]] : [];
  list("pair", shown, ([role, partner, ready]) => [
    icon(ready ? "good" : "warning"),
    html("span", {}, html("strong", {}, `This node: ${role}.`), ` Partner: ${partner}${ready || partner === "lost" ? "" : ", not ready"}.`),
  ]);
}

export function showSummary({ site, verdict, faults }) {
  document.title = `${verdict.headline} · ${site}`;
  byId("summary").className = verdict.level;
  byId("summary-icon").setAttribute("href", `#${verdict.level}`);
  setText("headline", verdict.headline);
  setText("detail", verdict.detail);
  list("remedy", [verdict.remedy], withCommands, "span");
  byId("advice").hidden = !verdict.remedy;
  const others = faults.filter((fault) => fault.remedy !== verdict.remedy);
  list("faults", others, ({ name, effect, meaning, remedy, units }) => [
    icon(effect === "warn" ? "warning" : "stopped"),
    html("span", {}, html("strong", {}, units.length ? `${some(units)}: ${meaning}` : meaning), ...withCommands(` ${remedy} `), html("code", {}, name)),
  ]);
}

// Those that have ended are among the events.
function showOperations({ operations, units }) {
  const running = operations.filter(({ state }) => state === "running").slice(0, NAMED);
  list("operations", running, ({ unit, action, steps }) => [
    icon("limited"),
    html("span", {}, html("strong", {}, `A ${action}${units[1] ? ` of ${unit}` : ""} is under way`), steps.length ? `: ${steps.at(-1)}` : ""),
  ]);
}

function showNumbers({ request, set_point, converter, grid, battery, endurance, dry_run, role, can_discharge_kw, can_charge_kw }, { per, prefix }) {
  setText("can-give", `Can give ${amount(can_discharge_kw)} kW discharging, ${amount(can_charge_kw)} kW charging`);
  setText("sent-name", dry_run || role === "standby" ? "Would send" : "Sent");
  for (const [id, power] of Object.entries({ asked: request, sent: set_point, measured: converter })) {
    setText(`${id}-p`, amount(power.p_kw));
    setText(`${id}-q`, amount(power.q_kvar));
  }
  setText("frequency", fixed(grid.frequency_hz, 3));
  for (const [id, value, unit] of [["p", converter.p_kw, "W"], ["q", converter.q_kvar, "var"]]) {
    setText(id, per > 1 ? fixed(value && value / per, 2) : amount(value));
    setText(`${id}-unit`, prefix + unit);
  }
  setText("soc", fixed(battery.soc_pct, 1));
  setText("v-dc", quantity(fixed(battery.v_dc_v, 1), "V"));
  setText("i-dc", quantity(amount(battery.i_dc_a), "A"));
  setText("discharge", span(endurance.discharge_s));
  setText("charge", span(endurance.charge_s));
}

// Without an update, what the site has stays in view, and only its numbers go.
function showConnection({ connection, links, limit }) {
  const { meter, quality, test, correction, export_limit_kw, import_limit_kw } = connection ?? {};
  for (const [id, power] of Object.entries({ meter, correction })) {
    if (links.length) for (const each of document.querySelectorAll(`.of-${id}`)) each.hidden = !power;
    setText(`${id}-p`, amount(power?.p_kw));
    setText(`${id}-q`, amount(power?.q_kvar));
  }
  const about = [["Quality", quality], ["Last test", test?.result, test?.findings.join(" ")]].filter(([, word]) => word);
  byId("meter-title").hidden = byId("meter").hidden = !about.length;
  list("meter", about, ([name, word, findings]) => [icon(METER_LEVELS[word]), ...row(name, findings ?? "", word)]);
  const limits = [["Export", export_limit_kw], ["Import", import_limit_kw]]
    .filter(([, kw]) => kw != null)
    .map(([name, kw]) => [name, name.toLowerCase() === limit, `${amount(kw)} kW`]);
  byId("limits-title").hidden = byId("limits").hidden = !limits.length;
  list("limits", limits, ([name, binds, size]) => [
    icon(binds ? "limited" : "good"),
    ...row(name, "", binds ? `${size}, binds` : size),
  ]);
}

function showGridCode({ grid_code, reactive_mode, services }) {
  const { events = [], lfsm_kw, cos_phi } = grid_code ?? {};
  const byFactor = services.some(({ name, kind }) => name === reactive_mode && kind === "power_factor");
  const factor = byFactor ? `power factor ${fixed(Math.abs(cos_phi), 3)}, ${cos_phi < 0 ? "absorbing" : "injecting"}` : "";
  const lines = events.map((name) => ["limited", GRID_EVENTS[name] ?? name, "", name.endsWith("frequency") ? `${amount(lfsm_kw)} kW` : "under way"]);
  if (!events.length) lines.push(["good", "Events", "", "none"]);
  if (reactive_mode) lines.unshift(["good", "Reactive mode", factor, reactive_mode]);
  byId("grid-code-title").hidden = byId("grid-code").hidden = !grid_code;
  list("grid-code", lines, ([level, ...line]) => [icon(level), ...row(...line)]);
}

// One line for each kind of device, however many units have one.
function linkLines(links) {
  return [...new Set(links.map((link) => link.name))].map((name) => {
    const alike = links.filter((link) => link.name === name);
    const up = alike.filter((link) => link.up).length;
    const errors = alike.reduce((sum, link) => sum + link.errors, 0);
    const failing = alike.filter((link) => link.problem);
    const names = alike.length > 1 ? some(failing.map((link) => link.unit)) : "";
    const state = alike.length > 1 ? `${up} of ${alike.length} up` : up ? "up" : "down";
    return {
      level: !up ? "stopped" : up < alike.length || failing.length ? "warning" : "good",
      what: LINKS[name] ?? name,
      note: failing.length > 1 ? names : [names, failing[0]?.problem].filter(Boolean).join(": "),
      value: state + (errors ? `, errors: ${errors}` : ""),
    };
  });
}

function showLists({ links, services, dispatch, dispatch_left_s, events }) {
  list("links", linkLines(links), ({ level, what, note, value }) => [icon(level), ...row(what, note, value)]);
  const parts = services.map((service) => [
    service.name,
    serviceNote(service),
    service.active ? power(service) : "outside its hours",
  ]);
  if (dispatch_left_s || dispatch.p_kw || dispatch.q_kvar) parts.push(["dispatch", "as granted", power(dispatch)]);
  list("services", parts, (part) => row(...part));
  list("events", events, ({ level, text, time_s }) => [icon(level), ...row(text, "", clock(time_s))]);
}

function showTrading({ awarded_services, awards, services, dispatchable, time_s }) {
  const lines = awarded_services.map((name) => {
    const blocks = awards.filter((award) => award.service === name);
    const present = blocks[0]?.start_s <= time_s ? blocks.shift() : null;
    const next = blocks[0] && `next ${amount(blocks[0].capacity_kw)} kW, from ${clock(blocks[0].start_s)}`;
    const note = [present && `until ${clock(present.end_s)}`, next ?? "no further award"];
    return [name, note.filter(Boolean).join("; "), present ? `${amount(present.capacity_kw)} kW` : "not now"];
  });
  if (lines.length || services.some((service) => service.capacity_kw)) {
    for (const way of ["discharge", "charge"]) {
      const [kw, kwh] = ["kw", "kwh"].map((unit) => amount(dispatchable[`${way}_${unit}`]));
      lines.push([`Free to ${way}`, "", `${kw} kW, ${kwh} kWh`]);
    }
  }
  byId("trading-title").hidden = byId("trading").hidden = !lines.length;
  list("trading", lines, (line) => row(...line));
}

function power({ p_kw, q_kvar }) {
  const parts = [p_kw && `${amount(p_kw)} kW`, q_kvar && `${amount(q_kvar)} kvar`];
  return parts.filter(Boolean).join(", ") || "idle";
}

function serviceNote({ mode, baseline_kw, advised_baseline_kw, capacity_kw, cause }) {
  if (cause && capacity_kw) return `not available: ${cause}`;
  const advice = advised_baseline_kw && `advises a baseline of ${amount(advised_baseline_kw)} kW`;
  const baseline = baseline_kw ? `baseline ${amount(baseline_kw)} kW` : advice;
  return [mode !== "normal" && (MODES[mode] ?? mode), baseline].filter(Boolean).join(", ");
}
