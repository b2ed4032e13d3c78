"""The lines of the ledger, which holds all that a statement needs. Times are since the epoch."""

from typing import Annotated, Any

from msgspec import Meta, Struct

LEDGER, FORMAT = "ledger", 1
WHOLE_PLANT = "plant"  # stands in for the services of a site that sells none
# A converter holds its set-point over a short break, as at a reload or a take-over.
BRIDGED_S = 0.5

Time = Annotated[float, Meta(ge=0, le=1e11)]
Amount = Annotated[float, Meta(ge=0, le=1e30)]
Share = Annotated[float, Meta(ge=0, le=1)]


class LedgerLine(Struct, tag_field="line", omit_defaults=True):
    pass


class ServiceTerms(Struct, omit_defaults=True):
    name: str
    kind: str
    capacity_kw: Amount | None = None  # None for the whole plant
    awarded: bool = False
    windows: list[dict[str, Any]] | None = None  # as in the site file


class TermsLine(LedgerLine, tag="terms"):
    """What the site file sells from this time on. Each file begins with it."""

    format: int
    time_s: Time
    site: str
    period_s: Amount
    services: list[ServiceTerms]


class AwardsLine(LedgerLine, tag="awards"):
    """Each is a service, a start, an end and a capacity. A file's first has all that are known."""

    time_s: Time
    withdrawn: list[tuple[str, Time, Time, Amount]] = []
    won: list[tuple[str, Time, Time, Amount]] = []


class ServiceDelivery(Struct, omit_defaults=True):
    discharged_kwh: Amount = 0.0
    charged_kwh: Amount = 0.0
    tracked_s: Amount = 0.0  # in service, with a measured power
    squared_error_kw2s: Amount = 0.0
    lost: list[tuple[str, str, Share]] = []  # a code, its words, and its share of the stretch


class StretchLine(LedgerLine, tag="stretch"):
    """Up to a minute of cycles, and the services that were sold in them."""

    start_s: Time
    end_s: Time
    services: dict[str, ServiceDelivery] = {}
    unsynchronised: bool = False  # the kernel said so of the system clock
