"""The options for an operator's aFRR signal."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bessd.cli.app import notify
from bessd.errors import InputError
from bessd_sim.cli.options import finite
from bessd_sim.cli.others import file_hints

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints, Recording
    from bessd.config.site import Site
    from bessd_sim.replay.feeds import AfrrFeed


def _option(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="aFRR", **more)


AfrrPath = Annotated[Path | None, _option("--afrr", "FILE", "The operator's set-points over time.")]
AfrrColumn = Annotated[str | None, _option("--afrr-column", "COLUMN", "Their name or number.")]
AfrrFullKw = Annotated[
    float | None,
    _option(
        "--afrr-full-kw",
        "KW",
        "The set-point in that file that calls for all that is sold.",
        min=0.001,
        callback=finite,
    ),
]


def set_points_for(
    site: "Site",
    recording: "Recording | None",
    hints: "Hints",
    path: Path | None,
    column: str | None,
    full_kw: float | None,
) -> "AfrrFeed | None":
    if path is None:
        if column or full_kw:
            raise InputError("--afrr-column and --afrr-full-kw need --afrr FILE")
        return None
    if not site.sells_afrr:
        raise InputError("--afrr: the site has no afrr service")
    from bessd.analysis.reader.power import read_power
    from bessd_sim.replay.feeds import AfrrFeed

    log = read_power(path, "afrr", column, file_hints(hints), notify)
    peak_kw = float(abs(log.kw).max())
    if not full_kw and peak_kw > site.rating_kva:
        full_kw = peak_kw
        notify(
            f"{log.name}: it reaches {peak_kw:.0f} kW, more than the plant's rating, so that "
            "stands for all that is sold; see --afrr-full-kw"
        )
    log = log.beside(recording, notify)
    return AfrrFeed(log.t_s, log.kw, full_kw)
