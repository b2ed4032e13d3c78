// The last minutes, and the state of charge.

import { byId, line, scaleOf, svg, text, ticks } from "./draw.js";

const [TIME, HZ, ASKED_P, ASKED_Q, P, Q, METER_P, METER_Q] = [0, 1, 2, 3, 4, 5, 6, 7]; // a row of the history
const LEAST_HZ = 0.05; // each side of nominal, so that noise looks like noise
const LEAST_POWER = 0.1; // of the largest curve
const MOST_POWER = 2.5; // a larger request runs off the chart

export function drawCharts(rows, update) {
  const known_s = rows.length ? update.now_s - rows[0][TIME] : 0;
  const span_s = [30, 60, 120].find((s) => known_s <= s + 5) ?? update.history_s;
  const shown = rows.filter((row) => update.now_s - row[TIME] <= span_s);
  const time = { now_s: update.now_s, span_s, gap_s: update.gap_s };
  const range = (columns, centre, least, most) => {
    const values = shown.flatMap((row) => columns.map((c) => (row[c] ?? centre) - centre));
    const [low, high] = [Math.min(-least, ...values), Math.max(least, ...values)];
    const pad = 0.08 * (Math.min(high, most) - Math.max(low, -most));
    return [centre + Math.max(low, -most) - pad, centre, centre + Math.min(high, most) + pad];
  };
  chart("frequency-chart", shown, time, range([HZ], update.nominal_hz, LEAST_HZ, Infinity), {
    "frequency-line": HZ,
  });
  const { per } = scaleOf(update.largest_kva);
  const { export_limit_kw, import_limit_kw } = update.status.connection ?? {};
  const limits = [["Export limit", export_limit_kw, 1], ["Import limit", import_limit_kw, -1]];
  for (const [id, asked, measured, metered, bounds] of [
    ["p-chart", ASKED_P, P, METER_P, limits.filter(([, kw]) => kw != null)],
    ["q-chart", ASKED_Q, Q, METER_Q, []],
  ]) {
    const [least, most] = [LEAST_POWER, MOST_POWER].map((share) => share * update.largest_kva);
    const series = { area: measured, "measured-line": measured, "meter-line": metered, "asked-line": asked };
    chart(id, shown, time, range([asked, measured, metered], 0, least, most), series, { bounds, per });
  }
}

function chart(id, rows, { now_s, span_s, gap_s }, [low, centre, high], series, { bounds = [], per = 1 } = {}) {
  const { width, height } = byId(id).getBoundingClientRect();
  const [left, right, bottom] = [46, width - 1, height - 18];
  const x = (time_s) => right - ((now_s - time_s) / span_s) * (right - left);
  const y = (value) => ((high - value) / (high - low)) * bottom;
  const parts = [];
  for (const [value, label] of ticks(low, high, bottom / 24, per)) {
    parts.push(line("grid", left, y(value), right, y(value)));
    parts.push(text(label, left - 6, Math.max(y(value), 6), "end"));
  }
  const step_s = { 30: 10, 60: 15, 120: 30 }[span_s] ?? 60;
  for (let ago_s = 0; ago_s <= span_s; ago_s += step_s) {
    const at = x(now_s - ago_s);
    const label = !ago_s ? "now" : step_s < 60 ? `−${ago_s} s` : `−${ago_s / 60} min`;
    parts.push(line("grid", at, 0, at, bottom));
    parts.push(text(label, at, bottom + 11, ago_s ? "middle" : "end"));
  }
  parts.push(line("axis", left, y(centre), right, y(centre)));
  const paths = Object.entries(series).map(([kind, column]) => {
    const outlines = runs(rows, column, gap_s).map((run) => {
      // Far outside the frame a dashed line would take long to draw.
      const within = (value) => Math.min(Math.max(y(value), -bottom), 2 * bottom);
      const d = `M${run.map((row) => `${x(row[TIME])} ${within(row[column])}`).join("L")}`;
      return kind === "area" ? `${d}V${y(centre)}H${x(run[0][TIME])}z` : d;
    });
    return svg("path", { class: kind, d: outlines.join("") });
  });
  const marks = bounds.flatMap(([name, size, side]) => {
    const at = y(size * side);
    if (at < 0 || at > bottom) return [];
    const label = text(name, left + 4, at + (at < 16 ? 9 : -8), "start", { class: "label" });
    return [line("bound", left, at, right, at), label];
  });
  byId(id).replaceChildren(...parts, ...marks, svg("svg", { width, height: bottom }, ...paths));
}

// No line is drawn across a time for which there is no value.
function runs(rows, column, gap_s) {
  const found = [];
  let last = null;
  for (const row of rows) {
    const known = row[column] != null;
    if (known && !(last && row[TIME] - last[TIME] <= gap_s)) found.push([]);
    if (known) found.at(-1).push(row);
    last = known ? row : null;
  }
  return found;
}

export function drawSocBar(element, soc_pct, window_pct) {
  const bar = (kind, pct) => svg("rect", { class: kind, y: 4, width: `${pct}%`, height: 16, rx: 5 });
  element.replaceChildren(
    bar("track", 100),
    bar("level", Math.min(Math.max(soc_pct ?? 0, 0), 100)),
    ...window_pct.flatMap((pct, end) => [
      line("bound", `${pct}%`, 0, `${pct}%`, 24),
      text(`${end ? "max" : "min"} ${pct} %`, `${pct}%`, 34, end ? "end" : "start"),
    ]),
  );
}
