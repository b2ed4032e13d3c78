"""The blocks that were sold, from the ledger's terms and awards.

A line says what is sold from its time on. It changes nothing that was sold before that time.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

from pydantic import ValidationError

from bessd.analysis.statement.ledgers import SaleLine
from bessd.analysis.statement.model import SoldBlock
from bessd.analysis.times import TimeZone
from bessd.config.services.windows import TimeWindow
from bessd.control.services.awards import Award, merged
from bessd.errors import InputError
from bessd.records.ledger_format import ServiceTerms, TermsLine

_Span = tuple[float, float, float | None]  # a start, an end and a capacity


class SoldBlocks:
    def __init__(self, start_s: float, end_s: float, zone: TimeZone) -> None:
        self._start_s, self._end_s, self._zone = start_s, end_s, zone
        self.parts = defaultdict[str, list[SoldBlock]](list)
        self.terms: TermsLine | None = None
        self.period_s = 0.0  # the longest that the site has had
        self._awards: tuple[Award, ...] = ()
        self._since_s = start_s  # the blocks are known up to this time

    @property
    def awarded_until_s(self) -> float:
        return max([award.end_s for award in self._awards], default=-math.inf)

    def add(self, line: SaleLine) -> None:
        """In order of time. The first terms also hold from the start of the period."""
        if self.terms or self._start_s == -math.inf:
            self.advance(line.time_s)
        if isinstance(line, TermsLine):
            self.terms, self.period_s = line, max(self.period_s, line.period_s)
            return
        withdrawn = [Award(*award[:3], 0.0) for award in line.withdrawn]
        for awards in (withdrawn, [Award(*award) for award in line.won]):
            self._awards = merged(self._awards, awards, line.time_s)

    def advance(self, until_s: float) -> None:
        for service in self.terms.services if self.terms else ():
            for span in sorted(self._spans(service, min(until_s, self._end_s))):
                self._sell(service, span, until_s)
        self._since_s = max(self._since_s, until_s)

    def _spans(self, service: ServiceTerms, until_s: float) -> Iterator[_Span]:
        if service.awarded:
            for name, start_s, end_s, capacity_kw in self._awards:
                if name == service.name and start_s < until_s:
                    yield start_s, end_s, capacity_kw
        elif service.windows is None:
            yield -math.inf, math.inf, service.capacity_kw
        elif self._since_s < until_s:
            for window in map(_window, service.windows):
                start_s, end_s = window.next_span(self._since_s)
                while start_s < until_s:
                    yield start_s, end_s, service.capacity_kw
                    start_s, end_s = window.next_span(end_s)

    def _sell(self, service: ServiceTerms, span: _Span, until_s: float) -> None:
        """An award that comes late is still owed from its start, unless that time was sold."""
        (opens_s, closes_s, capacity_kw), parts = span, self.parts[service.name]
        from_s = self._start_s if service.awarded else self._since_s
        start_s = max(opens_s, from_s, parts[-1].end_s if parts else -math.inf)
        while start_s < min(closes_s, until_s, self._end_s):
            midnight_s = self._zone.next_midnight_s(start_s)
            end_s, last = (
                min(closes_s, until_s, self._end_s, midnight_s),
                parts[-1] if parts else None,
            )
            goes_on = bool(last and (last.end_s, last.capacity_kw) == (start_s, capacity_kw))
            goes_on &= opens_s < start_s
            if last and goes_on and self._zone.next_midnight_s(last.start_s) == midnight_s:
                last.end_s = end_s
            else:
                continues = goes_on and closes_s < math.inf  # or else each day is a block
                block = SoldBlock(
                    service.name, service.kind, start_s, end_s, capacity_kw, continues
                )
                parts.append(block)
            start_s = end_s


def _window(settings: object) -> TimeWindow:
    try:
        return TimeWindow.model_validate(settings)
    except ValidationError as error:
        cause = error.errors()[0]["msg"]
        raise InputError(f"a time window in the ledger cannot be read here: {cause}") from None
