"""All that is recorded of a site's cycles: rows and their journal, the units' rows, the ledger."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.records.archive import Archive
from bessd.records.columns import RecordLayout
from bessd.records.journal import Journal
from bessd.records.ledger import Ledger
from bessd.records.sizes import DailySizes
from bessd.records.units import UnitArchives


class SiteArchive:
    def __init__(
        self, site: Site, folder: Path, max_bytes: float, rest: Callable[[], None] = lambda: None
    ) -> None:
        """The ledger lies outside the cap. `rest` is called between units, for other threads."""
        self.folder, units_share = folder, DailySizes.of(site).units_share
        own_bytes = max_bytes * (1 - units_share)
        self._rows: list[Archive | UnitArchives] = [
            Archive(folder, own_bytes, RecordLayout.of(site), Journal(site))
        ]
        if units_share:
            self._rows.append(UnitArchives(site, folder, max_bytes * units_share, rest))
        self._parts: list[Ledger | Archive | UnitArchives] = [Ledger(site, folder), *self._rows]

    @property
    def files_opened(self) -> int:
        return sum(part.files_opened for part in self._parts)

    @property
    def rows_lost(self) -> int:
        return sum(part.rows_lost for part in self._rows)

    def append(self, cycles: Sequence[Cycle]) -> None:
        own = [cycle for cycle in cycles if not cycle.standby]
        self._for_each(lambda part: part.append(own))

    def close(self) -> None:
        self._for_each(lambda part: part.close())

    def tidy(self) -> None:
        self._for_each(lambda part: part.tidy())

    def _for_each(self, work: Callable[[Ledger | Archive | UnitArchives], None]) -> None:
        """One part that fails does not stop the others."""
        failure = None
        for part in self._parts:
            try:
                work(part)
            except Exception as error:
                failure = error
        if failure:
            raise failure
