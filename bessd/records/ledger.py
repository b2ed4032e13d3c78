"""The ledger: what was sold, and what became of it minute by minute. It is kept for five years."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from bessd.config.services import Sold
from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.decision import Decision
from bessd.control.services.awards import Award
from bessd.control.unit.supervisor import State
from bessd.monitoring.status.availability import lost_text, why_out_of_service
from bessd.records.files import GrowingFile, compress_closed, delete_if_closed, stored_files
from bessd.records.ledger_format import (
    BRIDGED_S,
    FORMAT,
    LEDGER,
    WHOLE_PLANT,
    AwardsLine,
    LedgerLine,
    ServiceDelivery,
    ServiceTerms,
    StretchLine,
    TermsLine,
)
from bessd.records.names import service_names

DAY_S, MINUTE_S = 86400, 60
KEPT_DAYS = 5 * 366  # that have a file, so that a clock which is years ahead deletes nothing
MOST_CUTS = 10  # in a minute, at a change of cause. The rest of that minute is one stretch
MOST_WAITING_LINES = 50_000  # while the disk fails


class _ServiceCycle(NamedTuple):
    """One service in one cycle."""

    lost: tuple[str, str] | None
    delivered_kw: float  # NaN out of service, or with no measurement
    error_kw: float


class _Sums:
    def __init__(self) -> None:
        self.discharged_kws = self.charged_kws = self.tracked_s = self.squared_kw2s = 0.0
        self.lost_s = defaultdict[tuple[str, str], float](float)

    def add(self, sample: _ServiceCycle, dt_s: float) -> None:
        lost, p_kw, error_kw = sample
        if lost:
            self.lost_s[lost] += dt_s
        if math.isfinite(p_kw):
            self.discharged_kws += max(p_kw, 0.0) * dt_s
            self.charged_kws += max(-p_kw, 0.0) * dt_s
            self.tracked_s += dt_s
            self.squared_kw2s += error_kw * error_kw * dt_s

    def delivery(self, seconds: float) -> ServiceDelivery:
        return ServiceDelivery(
            discharged_kwh=round(self.discharged_kws / 3600, 5),
            charged_kwh=round(self.charged_kws / 3600, 5),
            tracked_s=round(self.tracked_s, 2),
            squared_error_kw2s=round(self.squared_kw2s, 2),
            lost=[(*lost, round(own_s / seconds, 7)) for lost, own_s in self.lost_s.items()],
        )


class _Stretch:
    def __init__(self, cycle: Cycle) -> None:
        self.start_s = self.end_s = now_s = cycle.wall_s
        self._unsynchronised, self._seconds = cycle.clock_synchronised is False, 0.0
        self._sums = defaultdict[str, _Sums](_Sums)
        edges_s = [s for a in cycle.decision.awards for s in (a.start_s, a.end_s) if s > now_s]
        self.until_s = min([(now_s // MINUTE_S + 1) * MINUTE_S, *edges_s])

    def add(self, samples: dict[str, _ServiceCycle], dt_s: float, end_s: float) -> None:
        self._seconds, self.end_s = self._seconds + dt_s, end_s
        for name, sample in samples.items():
            self._sums[name].add(sample, dt_s)

    def line(self) -> bytes:
        if not self._seconds:
            return b""
        services = {name: sums.delivery(self._seconds) for name, sums in self._sums.items()}
        start_s, end_s = round(self.start_s, 3), round(self.end_s, 3)
        return _encoded(StretchLine(start_s, end_s, services, self._unsynchronised))


class Ledger:
    """The stretch under way is on the disk as a draft, so a kill loses no more than of the rows."""

    def __init__(self, site: Site, folder: Path) -> None:
        self._site, self._folder, self.files_opened = site, folder / LEDGER, 0
        entries = zip(service_names(site), site.services, strict=True)
        self._sold = {i: (name, e) for i, (name, e) in enumerate(entries) if isinstance(e, Sold)}
        self._file: GrowingFile | None = None
        # The lines for each file that is not complete. The first is the open one, if one is open.
        self._waiting: deque[tuple[float, list[bytes]]] = deque()
        self._day, self._minute, self._cuts, self._sync_due = math.nan, math.nan, 0, False
        self._awards: tuple[Award, ...] = ()
        self._stretch: _Stretch | None = None
        self._last: tuple[Cycle, dict[str, _ServiceCycle]] | None = None

    def append(self, cycles: Sequence[Cycle]) -> None:
        """After an OSError, the lines wait for the next call. A dry run delivers nothing."""
        if self._file and self._file.deleted:
            self._day = math.nan
        for cycle in cycles:
            if not cycle.dry_run:
                self._add(cycle)
        if cycles:
            self._write()

    def close(self) -> None:
        self._count_last(None)
        self._end_stretch()
        self._sync_due = True
        with suppress(OSError):
            self._write()
        self._close_file()

    def tidy(self) -> None:
        paths = stored_files(self._folder, ".jsonl")
        too_old = set(sorted({path.name[:8] for path in paths})[:-KEPT_DAYS])
        for path in paths:
            if path.name[:8] in too_old:
                delete_if_closed(path)
        compress_closed(self._folder, ".jsonl")

    def _add(self, cycle: Cycle) -> None:
        samples, now_s = self._samples(cycle.decision), cycle.wall_s
        if now_s // MINUTE_S != self._minute:
            self._minute, self._cuts = now_s // MINUTE_S, 0
        new_day, new_awards = now_s // DAY_S != self._day, cycle.decision.awards is not self._awards
        if not self._count_last(cycle) or new_day or new_awards or self._is_cut(cycle, samples):
            self._end_stretch()
        if new_day:
            self._day, self._awards = now_s // DAY_S, ()
            self._waiting.append((now_s, [_encoded(self._terms(now_s))]))
        if new_day or new_awards:
            self._note_awards(cycle.decision.awards, now_s)
        self._stretch, self._last = self._stretch or _Stretch(cycle), (cycle, samples)

    def _count_last(self, cycle: Cycle | None) -> bool:
        """A decision stands until the next. Returns whether this cycle follows on from the last."""
        if not (self._last and self._stretch):
            return False
        last, samples = self._last
        if cycle:
            dt_s = cycle.monotonic_s - last.monotonic_s
            stepped = abs(cycle.wall_s - last.wall_s - dt_s) > BRIDGED_S
            if 0 < dt_s <= last.period_s + BRIDGED_S and not stepped:
                self._stretch.add(samples, dt_s, cycle.wall_s)
                return True
        self._stretch.add(samples, last.period_s, last.wall_s + last.period_s)
        return False

    def _is_cut(self, cycle: Cycle, samples: dict[str, _ServiceCycle]) -> bool:
        assert self._last and self._stretch
        last, before = self._last
        if (
            cycle.wall_s >= self._stretch.until_s
            or cycle.clock_synchronised != last.clock_synchronised
            or samples.keys() != before.keys()
        ):
            return True
        changed = any(sample.lost != before[name].lost for name, sample in samples.items())
        self._cuts += changed
        return changed and self._cuts <= MOST_CUTS

    def _samples(self, now: Decision) -> dict[str, _ServiceCycle]:
        if not self._sold:
            serving = now.state is State.SERVING
            p_kw = now.measured_kw if serving else math.nan
            out = None if serving else (str(now.state), why_out_of_service(now))
            return {WHOLE_PLANT: _ServiceCycle(out, p_kw, p_kw - now.stages.grid_code.output.p_kw)}
        samples, delivered_kw = {}, now.delivered_kw
        for index, (name, _) in self._sold.items():
            service, lost, p_kw = (
                now.plan.services[index],
                now.unavailable[index],
                delivered_kw[index],
            )
            if service.capacity_kw:
                why = (lost.code, lost_text(lost, now)) if lost else None
                samples[name] = _ServiceCycle(why, p_kw, p_kw - service.response.p_kw)
        return samples

    def _terms(self, now_s: float) -> TermsLine:
        site, services = self._site, []
        for name, entry in self._sold.values():
            windows = entry.model_dump(mode="json", include={"windows"})["windows"]
            services.append(
                ServiceTerms(name, entry.kind, entry.capacity_kw, entry.awarded, windows)
            )
        services = services or [ServiceTerms(WHOLE_PLANT, WHOLE_PLANT)]
        return TermsLine(FORMAT, round(now_s, 3), site.name, site.control.period_s, services)

    def _note_awards(self, awards: tuple[Award, ...], now_s: float) -> None:
        before, after = (
            {(a.service, a.start_s, a.end_s, a.capacity_kw) for a in each if a.end_s > now_s}
            for each in (self._awards, awards)
        )
        self._awards = awards
        if before != after:
            line = AwardsLine(round(now_s, 3), sorted(before - after), sorted(after - before))
            self._waiting[-1][1].append(_encoded(line))
            self._sync_due = True

    def _end_stretch(self) -> None:
        stretch, self._stretch = self._stretch, None
        if stretch and sum(len(lines) for _, lines in self._waiting) < MOST_WAITING_LINES:
            self._waiting[-1][1].append(stretch.line())

    def _write(self) -> None:
        while self._waiting:
            (begun_s, lines), is_last = self._waiting[0], len(self._waiting) == 1
            if self._file is None:
                self._file = GrowingFile.begun_at(begun_s, self._folder, ".jsonl")
                self.files_opened += 1
            draft = self._stretch.line() if self._stretch and is_last else b""
            self._file.append(b"".join(lines), draft)
            lines.clear()
            if is_last:
                break
            self._waiting.popleft()
            self._close_file()
        if self._file and self._sync_due:  # or a power cut could hide what was sold
            self._file.sync()
            self._sync_due = False

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()


def _encoded(line: LedgerLine) -> bytes:
    return msgspec.json.encode(line) + b"\n"
