"""What the demo shows: live on a terminal, and as plain lines in a pipe."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from bessd.config.site import Site
from bessd.text import printable
from bessd_sim.demo.frames import DemoFrame

BAR_CELLS = 12  # on each side of zero
BAR_FULL_SCALE = 1.5  # of the plant's rating; a unit's bar ends at its own
UNITS_SHOWN = 8


class View:
    """One line a second, and one for each change in a unit's state."""

    def __init__(self) -> None:
        self._next_s, self._node = 0.0, ""
        self._states: dict[str, str] = {}

    @contextmanager
    def showing(self, site: Site, label: str, duration_s: float, urls: list[str]) -> Iterator[None]:
        what = f"plant of {len(site.units)} units" if site.units[1:] else "battery"
        print(f"bessd controls a simulated {site.rating_kva:g} kVA {what}")
        print(printable(f"Grid: {label}; {duration_s:g} s"))
        for name, url in zip(("Node A: ", "Node B: ") if urls[1:] else ("",), urls, strict=True):
            print(f"{name}Live page: {url}/   Metrics: {url}/metrics")
        print(flush=True)
        with self._display(site, duration_s):
            yield

    @contextmanager
    def _display(self, site: Site, duration_s: float) -> Iterator[None]:
        self._columns = len(site.units) if 1 < len(site.units) <= UNITS_SHOWN else 0
        names = "".join(f"{printable(unit.name)[-8:]:>9}" for unit in site.units[: self._columns])
        print(f"   s      Hz  P asked  delivered{names}  Q asked  delivered  SoC %  limit")
        yield

    def note(self, at_s: float, text: str) -> None:
        print(f"     at {at_s:.1f} s, {text}", flush=True)

    def _note_active_node(self, frame: DemoFrame) -> None:
        if frame.node != self._node:
            self._node = frame.node
            self.note(frame.t_s, f"node {frame.node} is active")

    def show(self, frame: DemoFrame) -> None:
        self._note_active_node(frame)
        for unit in frame.units if frame.units[1:] else ():
            if unit.state != self._states.get(unit.name, "serving"):
                self._states[unit.name] = unit.state
                why = f": {', '.join(unit.faults)}" if unit.faults else ""
                print(printable(f"     at {frame.t_s:.1f} s, {unit.name} is {unit.state}{why}"))
        if frame.t_s < self._next_s:
            return
        self._next_s = math.floor(frame.t_s) + 1
        shares = "".join(f"{unit.model.p_kw:z9.0f}" for unit in frame.units[: self._columns])
        notes = [frame.limit] if frame.state == "serving" else [frame.state, *frame.faults]
        plant = frame.plant
        print(
            f"{frame.t_s:4.0f} {frame.frequency_hz:7.3f} {frame.p0_kw:z8.0f} {plant.p_kw:z10.0f}"
            f"{shares} {frame.q0_kvar:z8.0f} {plant.q_kvar:z10.0f} {plant.soc_pct:6.2f}  "
            + " ".join(notes),
            flush=True,
        )


class TerminalView(View):
    @contextmanager
    def _display(self, site: Site, duration_s: float) -> Iterator[None]:
        self._site, self._duration_s = site, duration_s
        with Live(auto_refresh=False) as self._live:
            yield

    def show(self, frame: DemoFrame) -> None:
        self._note_active_node(frame)
        self._live.update(Group(self._plant(frame), "", self._units(frame)), refresh=True)

    def _plant(self, frame: DemoFrame) -> Table:
        rows = Table.grid(padding=(0, 2))
        rows.add_column(style="bold", width=12)
        rows.add_column(justify="right", width=12)
        rows.add_row("Time", f"{frame.t_s:.1f} s", f"of {self._duration_s:g} s")
        rows.add_row("Frequency", f"{frame.frequency_hz:.3f} Hz", f"grid at {frame.grid_v:.0f} V")
        for name, value, unit, style in (
            ("P asked", frame.p0_kw, "kW", "dim"),
            ("P delivered", frame.plant.p_kw, "kW", "green"),
            ("Q asked", frame.q0_kvar, "kvar", "dim"),
            ("Q delivered", frame.plant.q_kvar, "kvar", "cyan"),
        ):
            bar = _bar(value / self._site.rating_kva / BAR_FULL_SCALE, style)
            rows.add_row(name, f"{value:z.0f} {unit}", bar)
        cuts = Text(printable(" ".join(frame.cuts)), "bold yellow")
        rows.add_row("Limit", frame.limit, cuts)
        rows.add_row("State", frame.state, Text(", ".join(frame.faults), "red"))
        rows.add_row("Zeroed", str(frame.plant.zeroed), "set-points, by a converter's protection")
        return rows

    def _units(self, frame: DemoFrame) -> Table:
        rows = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0))
        rows.add_column("Unit", style="bold", max_width=12, no_wrap=True)
        rows.add_column("State", width=10)
        for heading, width in (("kW", 6), ("", 2 * BAR_CELLS + 1), ("kvar", 6), ("DC V", 6)):
            rows.add_column(heading, justify="right", width=width)
        rows.add_column("SoC %", justify="right", width=6)
        shown = list(frame.units)
        if hidden := len(shown[UNITS_SHOWN:]):
            shown.sort(key=lambda unit: unit.state == "serving")  # trouble first
            rows.caption = f"and {hidden} more"
        for unit in shown[:UNITS_SHOWN]:
            rows.add_row(
                Text(printable(unit.name)),
                Text(unit.state, "green" if unit.state == "serving" else "bold red"),
                f"{unit.model.p_kw:z.0f}",
                _bar(unit.model.p_kw / unit.model.settings.converter.rating_kva, "green"),
                f"{unit.model.q_kvar:z.0f}",
                f"{unit.model.battery.v_v:.0f}" if unit.model.settings.dc_window else "-",
                f"{unit.model.battery.soc_pct:.1f}",
            )
        return rows


def _bar(share: float, style: str) -> Text:
    bar = "█" * (0 if math.isnan(share) else min(round(abs(share) * BAR_CELLS), BAR_CELLS))
    left, right = (bar, "") if share < 0 else ("", bar)
    # Padded with no-break spaces, which a table does not trim.
    pad = "\N{NO-BREAK SPACE}"
    return Text.assemble(
        (left.rjust(BAR_CELLS, pad), style), "│", (right.ljust(BAR_CELLS, pad), style)
    )


def view_for_stdout() -> View:
    return TerminalView() if sys.stdout.isatty() else View()
