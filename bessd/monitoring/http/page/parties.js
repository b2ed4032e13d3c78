// The orders, and the parties that gave them.

import { byId, clock, html, icon, list, row, span } from "./draw.js";

function lasting({ left_s, while_connected, held, steps }) {
  if (while_connected) return "while connected";
  if (left_s == null) return held ? "held" : "until changed";
  const until = steps[0].until_s;
  return steps.length < 2 && left_s < 120 ? `${span(left_s)} left` : `until ${clock(until)}`;
}

function orderLine(order, source) {
  const coming = order.steps.slice(1).map(({ text, until_s }) => `then ${text}${until_s ? ` until ${clock(until_s)}` : ""}`);
  const overruled = !order.wins && order.value != null && "overruled";
  const note = [[source, overruled].filter(Boolean).join(", "), coming.join(", ")];
  return [order.text, note.filter(Boolean).join("; "), lasting(order)];
}

function link({ connected, lost, lost_at_s, sender }) {
  if (connected == null) return ["good", "by HTTP"];
  if (connected) return ["good", `connected from ${sender}`];
  return lost ? ["warning", `lost since ${clock(lost_at_s)}`] : ["limited", `not connected; lost at ${clock(lost_at_s)}`];
}

function partyCard({ name, may, level, state, lines }) {
  return [
    html("h4", {}, icon(level), html("span", {}, name)),
    html("p", {}, state),
    html("p", {}, may.length ? `May: ${may.join(", ")}` : "No rights"),
    html("ul", { class: "rows" }, ...(lines.length ? lines : [["No orders", "", ""]]).map((line) => html("li", {}, ...row(...line)))),
  ];
}

// A site file that names no party gets a plain list of the orders.
export function showOrders({ orders, parties, afrr }) {
  const named = parties.some((party) => party.listed);
  const lines = orders.filter((order) => !named || !order.party).map((order) => orderLine(order, order.source));
  if (afrr?.delivered_kw != null) {
    lines.push([`aFRR delivered: ${Math.round(afrr.delivered_kw)} kW`, afrr.set_point_kw == null ? "no set-point is coming" : "", ""]);
  }
  byId("orders-title").hidden = byId("orders").hidden = !lines.length;
  list("orders", lines, (line) => row(...line));
  byId("parties").hidden = !named;
  const cards = (named ? parties : []).map((party) => {
    const [level, state] = link(party);
    const own = party.orders.map((order) => orderLine(order, order.master === "on_loss" && "fallback"));
    return { name: party.name, may: party.may, level, state, lines: own };
  });
  list("party-list", cards, partyCard);
}
