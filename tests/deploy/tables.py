"""The manual's reference tables, from the code. To renew them: python -m tests.deploy.tables

A table stands between `<!-- table: NAME -->` and `<!-- end -->`. NAME is `metrics`, `points`,
`profiles`, or the class in bessd/config whose keys it lists.
"""

import json
import re

from bessd.config.json_schema import json_schema, meanings
from bessd.config.points import POINTS
from bessd.config.profiles import ROLES, bundled, files
from bessd.config.register_map import RegisterMap
from bessd.config.site import Site
from bessd.monitoring.metrics import Metrics
from bessd.scada.iec104.types import type_of
from tests.support import ROOT, make_site

PAGES = [
    ROOT / "docs" / f"{name}.md"
    for name in (
        "reference/settings",
        "reference/register-maps",
        "reference/equipment",
        "reference/iec104",
        "guides/monitoring",
    )
]
TABLE = re.compile(r"<!-- table: (\w+) -->\n.*?<!-- end -->", re.DOTALL)
SCHEMAS = {
    name: part
    for schema in map(json_schema, (Site, RegisterMap))
    for name, part in {schema["title"]: schema, **schema["$defs"]}.items()
}
# Base classes, which no file names by themselves.
SCHEMAS |= {"Writable": SCHEMAS["Setting"], "Scaled": SCHEMAS["Measurand"]}


def renewed(text):
    def table(found):
        head, *rows = OTHERS[found[1]]() if found[1] in OTHERS else _keys(found[1])
        lines = [f"| {' | '.join(cells)} |" for cells in (head, ["---"] * len(head), *rows)]
        return "\n".join([f"<!-- table: {found[1]} -->", *lines, "<!-- end -->"])

    return TABLE.sub(table, text)


def _metrics():
    yield "Metric", "Type", "Labels", "Meaning"
    for family in Metrics(make_site()).collect():
        name = family.name + ("_total" if family.type == "counter" else "")
        labels = [f"`{label}`" for label in family.samples[-1].labels if label != "site"]
        yield f"`{name}`", family.type, ", ".join(labels), family.documentation


def _profiles():
    yield "Profile", "Device", "Source", "Sure", "Unsure", "Notes"
    for role in ROLES:
        for name in files(role):
            map_ = bundled(role, name)
            about = map_.about
            timer = ["**No timer.**"] if map_.set_points and not map_.fails_safe else []
            unsure, notes = "<br>".join(about.unsure), "<br>".join([*timer, *about.notes])
            yield f"`{name}` ({role})", map_.name, about.source, about.sure, unsure, notes


def _points():
    yield "Point", "Address", "Type", "Unit", "Meaning"
    for name, point in POINTS.items():
        if not point.feedback_of:
            kind = f"`{type_of(point).name}`"
            yield f"`{name}`", str(point.address), kind, point.unit or "", point.meaning


OTHERS = {"metrics": _metrics, "points": _points, "profiles": _profiles}


def _keys(name):
    yield "Key", "Default", "Allowed", "Meaning"
    schema = SCHEMAS[name]
    for key in meanings()[name]:
        entry = schema["properties"][key]
        required = key in schema.get("required", ())
        default = "required" if required else _default(entry.get("default"))
        yield f"`{key}`", default, _allowed(entry), entry["description"]


def _default(value):
    if value in (None, "", [], {}):
        return ""
    if isinstance(value, float):
        return f"`{value:g}`"
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _allowed(entry):
    entry = entry.get("anyOf", [entry])[0]
    if choices := entry.get("enum", [entry["const"]] if "const" in entry else []):
        return ", ".join(f"`{choice}`" for choice in choices)
    if "items" in entry:
        count = entry.get("minItems") == entry.get("maxItems", 0) and entry["minItems"]
        each = _allowed(entry["items"])
        return (f"list of {count}" if count else "list") + (f": {each}" if each else "")
    if "minimum" in entry and "maximum" in entry:
        return f"{entry['minimum']:g} to {entry['maximum']:.10g}"
    signs = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
    return ", ".join(f"{sign} {entry[key]:g}" for key, sign in signs.items() if key in entry)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(renewed(page.read_text("utf-8")), "utf-8")
