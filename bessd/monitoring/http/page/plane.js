// The PQ plane. Its scale is the largest curve's, so that the set is seen to move within it.

import { line, scaleOf, svg, text, ticks } from "./draw.js";

const MARGIN = 1.2; // beyond the largest curve
const EDGE = 12; // pixels between the frame and a request that is off the scale
const BOUNDS = {
  dc_voltage: "DC voltage",
  ac_voltage: "AC voltage",
  soc: "State of charge",
  current: "Current",
  bms_current: "BMS limit",
  bms_power: "Battery limit",
  export: "Export limit",
  import: "Import limit",
};

// A unit has no request of its own, and no meter.
export function drawPlane(element, update, marks) {
  const { width, height } = element.getBoundingClientRect();
  const [left, right, top, bottom] = [44, width - 1, 1, height - 20];
  const [x0, y0] = [(left + right) / 2, (top + bottom) / 2];
  const perKva = Math.min(right - x0, bottom - y0) / (MARGIN * update.largest_kva);
  const at = (p, q) => [x0 + p * perKva, y0 - q * perKva];
  const view = { left, right, top, bottom, x0, y0, perKva, at, ...scaleOf(update.largest_kva) };
  const outline = (kind, points) =>
    svg("polygon", { class: kind, points: points.map((point) => at(...point)).join(" ") });
  const why = update.curve.length ? "Nothing is in service" : "No feasible set is known just now";

  element.replaceChildren(
    ...grid(view),
    outline("curve", update.curve),
    outline("feasible", update.feasible),
    ...axes(view),
    ...update.bounds.flatMap((each) => bound(view, each, marks)),
    ...(update.feasible.length ? points(view, marks) : [text(why, x0, y0 - 24, "middle", { class: "label" })]),
  );
}

function grid({ left, right, top, bottom, x0, y0, perKva, at, per }) {
  const [wide, high] = [(right - x0 - 14) / perKva, (bottom - y0 - 4) / perKva];
  const reach = Math.max(wide, high);
  return ticks(-reach, reach, (2 * reach * perKva) / 42, per).flatMap(([value, label]) => {
    const [x, y] = at(value, value);
    const ofP = [line("grid", x, top, x, bottom), text(label, x, bottom + 12, "middle")];
    const ofQ = [line("grid", left, y, right, y), text(label, left - 6, y, "end")];
    return [...(Math.abs(value) <= wide ? ofP : []), ...(Math.abs(value) <= high ? ofQ : [])];
  });
}

function axes({ left, right, top, bottom, x0, y0, prefix }) {
  return [
    line("axis", left, y0, right, y0),
    line("axis", x0, top, x0, bottom),
    text("← charge", left + 4, bottom - 10, "start"),
    text(`P, ${prefix}W: discharge →`, right - 4, bottom - 10, "end"),
    text(`↑ Q, ${prefix}var`, left + 4, top + 9, "start"),
  ];
}

function bound({ at, perKva, x0, y0, top }, { axis, side, at: value, limit }, marks) {
  const request = marks.request ?? marks.set_point;
  const asked = axis ? request.q_kvar : request.p_kw;
  const oneSided = limit === "export" || limit === "import";
  const kind = limit === marks.limit && (oneSided || asked * side > 0) ? "bound binding" : "bound";
  const half = y0 - top - 28;
  const name = BOUNDS[limit] ?? limit;
  if (axis) {
    const y = y0 - value * perKva;
    const label = text(name, x0 - half, y - 9 * side, "start", { class: "label" });
    return [line(kind, x0 - half, y, x0 + half, y), label];
  }
  // The name goes in the half of the plane that the request is not in.
  const [x] = at(value, 0);
  const below = request.q_kvar >= 0;
  const [labelX, labelY] = [x + 10 * side, below ? y0 + half : y0 - half];
  const turned = { class: "label", transform: `rotate(-90 ${labelX} ${labelY})` };
  const label = text(name, labelX, labelY, below ? "start" : "end", turned);
  return [line(kind, x, y0 - half, x, y0 + half), label];
}

function points(view, { request, set_point, measured, meter, limit }) {
  const { left, right, top, bottom, x0, y0, at } = view;
  const [sentX, sentY] = at(set_point.p_kw, set_point.q_kvar);
  const [measuredX, measuredY] = at(measured.p_kw, measured.q_kvar);
  const ray = line("ray", x0, y0, sentX, sentY);
  const given = [
    svg("circle", { id: request ? "sent" : "unit-sent", class: "sent", cx: sentX, cy: sentY, r: 7.5 }),
    svg("path", { class: "measured", d: `M${measuredX - 5} ${measuredY}h10m-5-5v10` }),
  ];
  if (!request) return [ray, ...given];
  if (meter?.p_kw != null && meter.q_kvar != null) {
    const [x, y] = at(meter.p_kw, meter.q_kvar);
    given.push(svg("rect", { class: "metered", x: x - 4.5, y: y - 4.5, width: 9, height: 9 }));
  }
  // A request beyond the frame is drawn where the line to it leaves the frame.
  const [farX, farY] = at(request.p_kw, request.q_kvar);
  const [dx, dy] = [farX - sentX, farY - sentY];
  const share = Math.min(
    1,
    dx ? ((dx > 0 ? right - EDGE : left + EDGE) - sentX) / dx : 1,
    dy ? ((dy > 0 ? bottom - EDGE : top + EDGE) - sentY) / dy : 1,
  );
  const [x, y] = [sentX + dx * share, sentY + dy * share];
  const turn = share < 1 ? (Math.atan2(dy, dx) * 180) / Math.PI : 0;
  const marks = [
    ray,
    line("asked-line", sentX, sentY, x, y),
    svg("path", {
      id: "asked",
      class: "asked",
      d: share < 1 ? "M9 0-7 8-3 0-7-8z" : "M0-11 11 0 0 11-11 0z",
      transform: `translate(${x} ${y}) rotate(${turn})`,
    }),
    ...given,
  ];
  if (limit === "none") return marks;
  return [...marks, askedLabel(view, x, y, share < 1 ? "asked, off the scale" : "asked")];
}

// Beside the mark and away from the set where there is space; else above or below it.
function askedLabel({ left, right, top, bottom, x0, y0 }, x, y, content) {
  const style = { class: "label of-asked" };
  const side = x >= x0 ? 1 : -1;
  const [outward, inward] = side > 0 ? ["start", "end"] : ["end", "start"];
  const space = side > 0 ? right - x : x - left;
  if (space > 16 + 7 * content.length) return text(content, x + 16 * side, y, outward, style);
  if (y < top + 30 || y > bottom - 30) return text(content, x - 16 * side, y, inward, style);
  return text(content, x + 10 * side, y + (y <= y0 ? -22 : 22), inward, style);
}
