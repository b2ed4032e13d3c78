"""The variants side by side, and the most that can be sold."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from bessd.analysis.report.tables import TextTable
from bessd.checks.settings import warnings_for
from bessd_sim.replays.results import RunResult
from bessd_sim.replays.tables import share
from bessd_sim.studies.sweep.variants import Variant, in_words, shown


class VariantRun(NamedTuple):
    number: int  # from 1
    variant: Variant
    outcome: RunResult

    @property
    def sold_kw(self) -> float:
        return sum(product.capacity_kw or 0 for product in self.outcome.products)

    @property
    def available_pct(self) -> float | None:
        """Of the worst product that is sold, or else of the worst service."""
        on_duty = [p for p in self.outcome.products if p.available_pct is not None]
        judged = [p for p in on_duty if p.capacity_kw] or on_duty
        return min((p.available_pct or 0.0 for p in judged), default=None)

    def meets(self, target_pct: float) -> bool:
        return self.available_pct is not None and self.available_pct >= target_pct


class Choice(NamedTuple):
    """Among the runs that differ only in the capacities sold."""

    settings: dict[str, Any]  # that they share
    runs: list[VariantRun]
    best: VariantRun | None

    def figures(self) -> dict[str, Any]:
        return {
            "settings": self.settings,
            "capacity_kw": self.best.sold_kw if self.best else None,
            "run": self.best.number - 1 if self.best else None,
        }


def choices(runs: Sequence[VariantRun], target_pct: float) -> list[Choice]:
    groups: dict[tuple[tuple[str, Any], ...], list[VariantRun]] = {}
    for run in runs:
        if run.sold_kw:
            shared = (s for s in run.variant.settings.items() if not s[0].endswith(".capacity_kw"))
            groups.setdefault(tuple(shared), []).append(run)

    def best(alike: list[VariantRun]) -> VariantRun | None:
        good = (run for run in alike if run.meets(target_pct))
        return max(good, key=lambda run: run.sold_kw, default=None)

    return [Choice(dict(shared), alike, best(alike)) for shared, alike in groups.items()]


def conclusions(runs: Sequence[VariantRun], target_pct: float) -> Iterator[str]:
    for settings, _, best in choices(runs, target_pct):
        given = f"With {in_words(settings)}, " if settings else "Of those tried, "
        often = f"available {target_pct:g} % of the time"
        if best:
            most = f"{best.sold_kw:g} kW (run {best.number})"
            yield f"{given}the largest capacity that is {often} is {most}."
            for warning in warnings_for(best.variant.on_site):  # it may still fail to prequalify
                yield f"But of run {best.number}, bessd check warns: {warning}."
        else:
            yield f"{given}no capacity is {often}."


def side_by_side(runs: Sequence[VariantRun]) -> TextTable:
    def cells(run: VariantRun) -> list[str]:
        products, wear = run.outcome.products, run.outcome.wear
        recovery_kwh = sum(p.recovery_charged_kwh + p.recovery_discharged_kwh for p in products)
        causes = [(cause.seconds, name) for p in products for name, cause in p.causes.items()]
        return [
            str(run.number),
            *map(shown, run.variant.settings.values()),
            max(causes, default=(0, ""))[1],
            share(run.available_pct),
            f"{recovery_kwh:,.0f}",
            f"{wear.loss_kwh:,.0f}",
            f"{wear.equivalent_full_cycles:,.2f}",
            "{:.0f} to {:.0f}".format(*wear.soc_range_pct),
        ]

    keys = list(runs[0].variant.settings)
    figures = ["Available", "Recovery, kWh", "Losses, kWh", "Full cycles", "SoC, %"]
    return TextTable(["Run", *keys, "Main cause", *figures], list(map(cells, runs)), len(keys) + 2)
