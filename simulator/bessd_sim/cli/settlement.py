"""A replayed trading day goes into a ledger as on site, and its statement is read from there."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from bessd.analysis.reader import Hints, Recording
from bessd.analysis.report.output import check_output_path
from bessd.analysis.statement import Statement, read_statement, tables
from bessd.analysis.times import TimeZone
from bessd.cli.app import notify
from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.records.ledger import Ledger
from bessd_sim.cli.trading import TradingOptions
from bessd_sim.replays.case import Case

REFUSALS_SHOWN = 5


class Settlement:
    def __init__(self, site: Site, options: TradingOptions) -> None:
        if options.statement:
            check_output_path(options.statement, "a statement", tables.SUFFIXES)
        self._options, self._scratch = options, TemporaryDirectory(prefix="bessd-ledger-")
        self._ledger = Ledger(site, Path(self._scratch.name))
        self._refusals = Counter[str]()
        self._period_s, self._zone = (0.0, 0.0), TimeZone()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.cleanup()

    def prepare(self, case: Case, recording: Recording, hints: Hints) -> Case:
        day, for_s = self._options.read(case.site, recording, hints), case.cycles * case.period_s
        self._zone = TimeZone.named(hints.timezone)
        epoch_s = day.epoch_s(recording, self._zone, notify)
        self._period_s = epoch_s, epoch_s + for_s
        return replace(case, epoch_s=epoch_s, commands=day.commands(case.site, epoch_s, for_s))

    def watch(self, cycles: list[Cycle]) -> None:
        self._ledger.append(cycles)
        results = (result for cycle in cycles for result in cycle.decision.commands)
        self._refusals.update(result.refusal for result in results if result.refusal)

    def statement(self) -> Statement:
        self._ledger.close()
        for cause, count in self._refusals.most_common(REFUSALS_SHOWN):
            notify(f"this site refused {count} of the commands: {cause}")
        return read_statement([Path(self._scratch.name)], *self._period_s, self._zone, notify)
