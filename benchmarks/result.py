"""One measured figure and its target."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    what: str
    measured: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool:
        too_high = self.at_most is not None and not self.measured <= self.at_most
        too_low = self.at_least is not None and not self.measured >= self.at_least
        return not (too_high or too_low)

    def __str__(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = " and ".join(f"{side} {x:g}" for side, x in bounds if x is not None)
        outcome = f"  ({target}: {'met' if self.met else 'MISSED'})" if target else ""
        return f"{self.what}: {self.measured:.5g} {self.unit}{outcome}"
