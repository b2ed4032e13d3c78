// One update, put on the page.

import { drawCharts, drawGauge } from "./charts.js";
import { DASH, amount, byId, fixed, html, say, span, svg } from "./draw.js";
import { drawPlane } from "./plane.js";

const LINKS = { grid: "Grid source", grid_backup: "Backup source", converter: "Converter", battery: "BMS" };
const MODES = { nem: "normal energy management", aem: "alert energy management" };

const icon = (level) => svg("svg", { class: `icon ${level}` }, svg("use", { href: `#${level}` }));
const unit = (words, name) => (words === DASH ? DASH : `${words} ${name}`);

// With its date, unless it is today's.
function clock(time_s) {
  const time = new Date(1000 * time_s);
  const today = time.toDateString() === new Date().toDateString();
  const date = today ? {} : { month: "short", day: "numeric" };
  return time.toLocaleTimeString([], { hourCycle: "h23", ...date });
}

export function show(update, history) {
  const { status } = update;
  const blind = !status.links.length; // the loop is not running, or cannot be reached
  document.body.classList.toggle("blind", blind);
  byId("dry-run").hidden = !status.dry_run;
  say("site", status.site);
  say("pulse", blind ? "No updates" : `Live, ${clock(status.time_s)}`);
  showVerdict(status);
  showNumbers(status);
  showLists(status);
  drawPlane(byId("plane"), update);
  drawCharts(history, update);
  drawGauge(byId("gauge"), status.battery.soc_pct, update.soc_window_pct);
}

export function showVerdict({ site, verdict, faults }) {
  document.title = `${verdict.headline} · ${site}`;
  byId("verdict").className = verdict.level;
  byId("verdict-icon").setAttribute("href", `#${verdict.level}`);
  say("headline", verdict.headline);
  say("detail", verdict.detail);
  say("remedy", verdict.remedy);
  byId("advice").hidden = !verdict.remedy;
  const others = faults.filter((fault) => fault.remedy !== verdict.remedy);
  list("faults", others, ({ name, effect, meaning, remedy }) => [
    icon(effect === "warn" ? "warning" : "stopped"),
    html("span", {}, html("strong", {}, meaning), ` ${remedy} `, html("code", {}, name)),
  ]);
}

function showNumbers({ request, set_point, converter, grid, battery, endurance, dry_run }) {
  say("sent-name", dry_run ? "Would send" : "Sent");
  for (const [id, power] of Object.entries({ asked: request, sent: set_point, measured: converter })) {
    say(`${id}-p`, amount(power.p_kw));
    say(`${id}-q`, amount(power.q_kvar));
  }
  say("frequency", fixed(grid.frequency_hz, 3));
  say("p", amount(converter.p_kw));
  say("q", amount(converter.q_kvar));
  say("soc", fixed(battery.soc_pct, 1));
  say("v-dc", unit(fixed(battery.v_dc_v, 1), "V"));
  say("i-dc", unit(amount(battery.i_dc_a), "A"));
  say("discharge", span(endurance.discharge_s));
  say("charge", span(endurance.charge_s));
}

function showLists({ links, services, dispatch, dispatch_left_s, events }) {
  const row = (what, note, aside) => [
    html("span", { class: "what" }, what, note ? html("small", {}, note) : ""),
    html("span", { class: "aside" }, aside),
  ];
  list("links", links, ({ name, up, problem, errors }) => [
    icon(!up ? "stopped" : problem ? "warning" : "good"),
    ...row(LINKS[name] ?? name, problem, (up ? "up" : "down") + (errors ? `, errors: ${errors}` : "")),
  ]);
  const parts = services.map((service) => [
    service.kind,
    serviceNote(service),
    service.active ? power(service) : "outside its hours",
  ]);
  if (dispatch_left_s) parts.push(["dispatch", `${span(dispatch_left_s)} left`, power(dispatch)]);
  list("services", parts, (part) => row(...part));
  list("events", events, ({ level, text, time_s }) => [icon(level), ...row(text, "", clock(time_s))]);
}

function power({ p_kw, q_kvar }) {
  const parts = [p_kw && `${amount(p_kw)} kW`, q_kvar && `${amount(q_kvar)} kvar`];
  return parts.filter(Boolean).join(", ") || "idle";
}

function serviceNote({ mode, baseline_kw }) {
  const baseline = baseline_kw && `baseline ${amount(baseline_kw)} kW`;
  return [mode !== "normal" && (MODES[mode] ?? mode), baseline].filter(Boolean).join(", ");
}

const listed = new Map();

// A list that has not changed keeps its selection and its place.
function list(id, items, contents) {
  const key = JSON.stringify([items, new Date().getDate()]);
  if (listed.get(id) === key) return;
  listed.set(id, key);
  byId(id).replaceChildren(...items.map((item) => html("li", {}, ...contents(item))));
}
