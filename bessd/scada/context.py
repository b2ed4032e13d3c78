"""What the daemon gives its SCADA servers."""

from typing import NamedTuple

from bessd.monitoring.status.store import StatusStore
from bessd.records.audit.trail import AuditTrail
from bessd.scada.commands import Submit
from bessd.scada.credentials import CredentialStore
from bessd.scada.point_database import PointDatabase


class ScadaContext(NamedTuple):
    store: StatusStore
    database: PointDatabase
    submit: Submit
    audit: AuditTrail
    credentials: CredentialStore
