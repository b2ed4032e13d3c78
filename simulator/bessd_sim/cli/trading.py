"""The options for a trading day, and for its statement."""

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from bessd.cli.groups import option_group, panel_option
from bessd.cli.reading import file_options
from bessd.errors import InputError
from bessd_sim.cli.feeds import file_hints

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints, Recording
    from bessd.config.site import Site
    from bessd_sim.replays.trading import TradingDay

_PANEL = "A trading day"
_option = partial(panel_option, _PANEL)
_Column = Annotated[str | None, _option("COLUMN", "The power's name or number in that file.")]


class TradingOptions(NamedTuple):
    awards: Annotated[Path | None, _option("FILE", "A table of the blocks won at auction.")]
    awards_column: _Column
    awards_option: Annotated[list[str] | None, file_options("--awards-option", _PANEL)]
    schedule: Annotated[Path | None, _option("FILE", "A table of steps or clock times.")]
    schedule_column: _Column
    schedule_option: Annotated[list[str] | None, file_options("--schedule-option", _PANEL)]
    commands: Annotated[Path | None, _option("FILE", "An audit trail, or its folder.")]
    statement: Annotated[Path | None, _option("FILE", "Write the statement: .html, .csv or .json.")]

    def read(self, site: "Site", grid: "Recording", hints: "Hints") -> "TradingDay":
        from bessd.cli.trading_files import awards_in, schedule_in
        from bessd.control.services.awards import awarded_entries
        from bessd_sim.replays.sampling import epoch_of
        from bessd_sim.replays.trading import TradingDay

        for kind in ("awards", "schedule"):
            column, options = getattr(self, f"{kind}_column"), getattr(self, f"{kind}_option")
            if (column or options) and not getattr(self, kind):
                raise InputError(f"--{kind}-column and --{kind}-option need --{kind} FILE")
        near_s, hints = epoch_of(grid) or time.time(), file_hints(hints)  # it settles 01/02
        awards = schedule = None
        if self.awards:
            own = hints.with_options("awards", self.awards_option or ())
            names = [*awarded_entries(site)]
            awards = awards_in(self.awards, names, self.awards_column, own, near_s)
        if self.schedule:
            own = hints.with_options("schedule", self.schedule_option or ())
            schedule = schedule_in(self.schedule, self.schedule_column, own, near_s)
        return TradingDay(awards, schedule, self.commands)


with_trading = option_group("trading", TradingOptions.__annotations__, TradingOptions)
