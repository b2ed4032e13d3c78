"""Metrics of a standby pair. A single node has the role `single`, and NaN for the rest."""

import math
from collections.abc import Iterator

from prometheus_client import Metric

from bessd.monitoring.families import Families
from bessd.monitoring.status.model import PairStatus

ROLES = ("single", "active", "standby")


def pair_metrics(pair: PairStatus | None, families: Families) -> Iterator[Metric]:
    gauge, own = families.gauge, pair.role if pair else "single"
    yield gauge("role", "1 for this node's role.", {role: role == own for role in ROLES}, "role")
    up = pair.partner != "lost" if pair else math.nan
    yield gauge("partner_up", "1 while the other node of a pair answers.", up)
    text = "1 while the standby would take over by itself, with every order."
    yield gauge("pair_protected", text, pair.protected if pair else math.nan)
    text = "1 while the site files of the two nodes differ."
    yield gauge("pair_site_differs", text, bool(pair.differs) if pair else math.nan)
    text = "Changes of this node's role."
    yield families.counter("role_changes", text, pair.role_changes if pair else 0)
