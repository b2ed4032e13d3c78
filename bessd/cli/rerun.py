import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bessd.cli.app import AsJson, load_site, notify
from bessd.text import printable

if TYPE_CHECKING:
    from bessd.analysis.rerun import RerunResult
    from bessd.control.plant.decision import Decision

SHOWN = 10


def rerun(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="The state directory, or one file of its log.")
    ],
    site_path: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="SITE", help="Another site file, to compare with."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run the logged inputs through the controller again, and count the cycles that differ."""
    from bessd.analysis.rerun import Rerun, find_log

    paths, work = find_log(folder), Rerun(load_site(site_path) if site_path else None)
    for number, path in enumerate(work.run(paths), 1):
        if len(paths) > SHOWN:
            notify(f"{path.name}: file {number} of {len(paths)}")
    result = work.result
    if site_path and result.unlike_the_log:
        result.note(
            f"With the stored site file, {result.unlike_the_log} cycles differ from the log."
        )
    if as_json:
        print(json.dumps(_document(result), indent=2))
    else:
        print(*map(printable, _lines(result, site_path)), sep="\n")
    if result.differing and not site_path:
        raise typer.Exit(1)


def _document(result: "RerunResult") -> dict[str, Any]:
    return {
        "cycles": result.cycles,
        "differing": result.differing,
        "start": _time(result.start_s),
        "end": _time(result.end_s),
        "files": result.files,
        "gaps": [
            {"start": _time(gap.start_s), "end": _time(gap.end_s), "cause": gap.cause}
            for gap in result.gaps
        ],
        "differences": [
            {
                "start": _time(each.start_s),
                "end": _time(each.end_s),
                "cycles": each.cycles,
                "stored": _decided(each.stored),
                "other": each.other and _decided(each.other),
            }
            for each in result.differences
        ],
        "notes": result.notes,
    }


def _decided(decision: "Decision") -> dict[str, Any]:
    from bessd.monitoring.status.causes import cause_text

    causes = [cause_text(stage.cause, decision) for stage in decision.stages if stage.cause]
    return {"state": decision.state, **decision.set_point._asdict(), "causes": causes}


def _lines(result: "RerunResult", site_path: Path | None) -> Iterator[str]:
    span = f", from {_time(result.start_s)} to {_time(result.end_s)}" if result.cycles else ""
    yield f"{result.cycles} cycles ran again{span}."
    count = f"{result.differing} of them" if result.differing else "None of them"
    yield f"{count} came out otherwise {f'with {site_path}' if site_path else 'than on site'}."
    for each in result.differences[:SHOWN]:
        yield f"  {_time(each.start_s)} to {_time(each.end_s)}, {each.cycles} cycles. The first:"
        yield f"    {'stored site file' if each.other else 'now'}: {_in_words(each.stored)}"
        if each.other:
            yield f"    {site_path}: {_in_words(each.other)}"
    for start_s, end_s, cause in result.gaps[:SHOWN]:
        yield f"Gap from {_time(start_s) or 'the start'} to {_time(end_s) or 'the end'}: {cause}."
    if len(result.differences) > SHOWN or len(result.gaps) > SHOWN:
        yield "--json lists more."
    yield from result.notes


def _in_words(decision: "Decision") -> str:
    found = _decided(decision)
    power = f"{found['state']}, {found['p_kw']:.3f} kW, {found['q_kvar']:.3f} kvar"
    return "; ".join([power, *found["causes"]])


def _time(wall_s: float) -> str | None:
    from bessd.records.audit.lines import stamp

    return stamp(wall_s) if math.isfinite(wall_s) else None
