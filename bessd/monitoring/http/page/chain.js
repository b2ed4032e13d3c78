// The chain from the orders to the output: what leaves each stage, and why a stage cuts.

import { amount, byId, html, icon, write } from "./draw.js";

const NAMES = {
  orders: "Ordered",
  baseline: "Baseline",
  services: "With services",
  grid_code: "With grid code",
  regulation: "With losses",
  limits: "Within limits",
  units: "Units give",
  measured: "Measured",
  meter: "At the meter",
};

// Each box is made once, so that its text can be selected while the numbers change.
const boxes = Object.keys(NAMES).map((name) => {
  const [label, p, q, cause] = ["label", "p", "q", "text"].map((kind) => html("span", { class: kind }));
  const note = html("p", { class: "cause", hidden: "" }, icon("limited"), cause);
  const element = html("li", { id: `stage-${name}`, hidden: "" }, label, p, q, note);
  return { name, element, label, p, q, cause, note };
});
byId("stages").append(...boxes.map((box) => box.element));

// A stage that the site does not have takes no space, for as long as it changes nothing.
export function showChain({ stages, grid_code, connection, converter, units, dry_run }) {
  const absent = { grid_code: !grid_code, regulation: !connection?.correction, limits: !connection };
  const values = { measured: converter, meter: connection?.meter };
  stages.forEach((stage, n) => {
    const same = ["p_kw", "q_kvar"].every((key) => stage[key] === stages[n - 1]?.[key]);
    if (stage.cause || !same || !absent[stage.name]) values[stage.name] = stage;
  });
  const last = `${units[1] ? "Units" : "Converter"} ${dry_run ? "would give" : units[1] ? "give" : "gives"}`;
  for (const { name, element, label, p, q, cause, note } of boxes) {
    const value = values[name];
    if (stages.length) { // without an update the boxes stay, and only their numbers go
      element.hidden = !value;
      write(label, name === "units" ? last : NAMES[name]);
    }
    write(p, `${amount(value?.p_kw)} kW`);
    write(q, `${amount(value?.q_kvar)} kvar`);
    write(cause, value?.cause ?? "");
    note.hidden = !value?.cause;
    element.classList.toggle("limited", !note.hidden);
  }
}
