"""Whether what is sold can be proven afterwards."""

from collections.abc import Iterator

from bessd.config.services import Sold
from bessd.config.site import Site

READINGS_IN_A_RESPONSE = 5  # fewer do not show when it began and when it was complete
SLOWEST_REFRESH_S = 1.0  # delivery is commonly judged by the second


def unprovable(site: Site) -> Iterator[str]:
    if not (meter := site.connection.meter):
        return
    pace = f"connection.meter.refresh_s is {meter.refresh_s:g}"
    if meter.interval_s > meter.refresh_s:
        pace = f"it is read every {meter.interval_s:g} s"
    for entry in (entry for entry in site.services if isinstance(entry, Sold)):
        needed_s = min(entry.full_s / READINGS_IN_A_RESPONSE, SLOWEST_REFRESH_S)
        opening = f"the meter is too slow to prove the delivery of {entry.label}"
        if meter.new_value_s > needed_s:
            yield (f"{opening}: {pace}, and that needs a reading every {needed_s:g} s")
        elif (late_s := meter.new_value_s + meter.late_s) > entry.full_s:
            yield (
                f"{opening}: a reading may be {late_s:g} s old, "
                f"and the response must be complete in {entry.full_s:g} s"
            )
