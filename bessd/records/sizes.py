"""How much a site records in a day, and so how long each cap lasts.

The sizes are compressed ones, measured with noisy readings by `benchmarks/settling.py` and
`benchmarks/input_log.py`. Steadier readings take less.
"""

from typing import NamedTuple, Self

from bessd.config.site import Site
from bessd.records.archive import KEPT_SHARE
from bessd.records.units import ROW_EVERY_S

DAY_S = 86400
ROW_BYTES, SERVICE_BYTES, CONNECTION_BYTES, UNIT_ROW_BYTES = 44, 4, 10, 44
INPUTS_BYTES, UNIT_INPUTS_BYTES = 12, 8  # of one cycle
MOST_FOR_UNITS = 0.5  # of `records.max_mb`


class DailySizes(NamedTuple):
    rows_mb: float  # the plant's, with their journal
    units_mb: float  # those of all the units' own folders
    input_log_mb: float

    @classmethod
    def of(cls, site: Site) -> Self:
        period_s, units = site.control.period_s, len(site.units)
        row_bytes = ROW_BYTES + SERVICE_BYTES * len(site.services)
        row_bytes += CONNECTION_BYTES * site.connection.in_use
        bytes_per_s = (
            row_bytes / period_s,
            UNIT_ROW_BYTES * units * (units > 1) / max(period_s, ROW_EVERY_S),
            (INPUTS_BYTES + UNIT_INPUTS_BYTES * units) / period_s,
        )
        return cls(*(rate * DAY_S / 1e6 for rate in bytes_per_s))

    @property
    def units_share(self) -> float:
        """Of the cap. The units' rows last as long as the plant's, unless that takes too much."""
        return min(self.units_mb / (self.units_mb + self.rows_mb), MOST_FOR_UNITS)


def days_kept(site: Site) -> dict[str, float]:
    """For the rows, the units' rows and the input log, as far as the site has them."""
    sizes, kept_mb = DailySizes.of(site), KEPT_SHARE * site.records.max_mb
    days = {"rows": kept_mb * (1 - sizes.units_share) / sizes.rows_mb}
    if sizes.units_mb:
        days["units"] = kept_mb * sizes.units_share / sizes.units_mb
    return days | {"input_log": KEPT_SHARE * site.records.input_log_mb / sizes.input_log_mb}
