"""Metrics of the audit trail and the certificates."""

from collections.abc import Iterator
from typing import NamedTuple

from prometheus_client import Metric

from bessd.monitoring.families import Families


class SecurityState(NamedTuple):
    refusals: int = 0
    audit_trail_failing: bool = False
    expiry_times_s: dict[tuple[str, str], float] | None = None  # by server and file


def security_metrics(state: SecurityState, families: Families) -> Iterator[Metric]:
    yield families.counter("refusals", "Refused commands, connections and reloads.", state.refusals)
    text = "1 while the audit trail cannot be written."
    yield families.gauge("audit_trail_failing", text, state.audit_trail_failing)
    if times_s := state.expiry_times_s:
        text = "When the first certificate in the file expires."
        yield families.gauge(
            "certificate_expiry_timestamp_seconds", text, times_s, "server", "file"
        )
