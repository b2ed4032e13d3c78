"""Who may command the plant, and what becomes of their orders when their link is lost."""

from collections.abc import Sequence
from enum import StrEnum, auto
from ipaddress import ip_address
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bessd.config.network import Network
from bessd.config.schema import Name, NonNegative, Number, SettingError, Settings, hint

MAX_PARTIES = 32
OPERATOR_PARTY = "operator"  # the holder of http.token_file
SCADA_MASTERS = ("modbus", "iec104")

HoldOrRelease = Literal["hold", "release"]


class Right(StrEnum):
    DISPATCH = auto()
    REACTIVE = auto()
    LIMIT = auto()
    AFRR = auto()
    AWARD = auto()
    PAUSE = auto()
    OPERATE = auto()


class OnLoss(Settings):
    after_s: Annotated[Number, Field(ge=0, le=86400)] = 60
    dispatch: HoldOrRelease = "release"
    reactive: HoldOrRelease = "hold"
    limit: HoldOrRelease = "hold"
    pause: HoldOrRelease = "hold"
    export_limit_kw: NonNegative | None = None
    import_limit_kw: NonNegative | None = None

    def releases(self, right: Right) -> bool:
        """An aFRR set-point is not among the keys: it ends unless it keeps coming."""
        return getattr(self, right, "hold") == "release"


class PartySettings(Settings):
    name: Name
    may: tuple[Right, ...]
    hosts: Annotated[tuple[Network, ...], Field(max_length=100)] = ()
    certificate: Annotated[str, Field(min_length=1, max_length=64)] | None = None
    token_file: Path | None = None
    on_loss: OnLoss = OnLoss()
    releasable: bool = False

    @property
    def uses_scada(self) -> bool:
        return bool(self.hosts or self.certificate)

    def has_host(self, host: str) -> bool:
        try:
            address = ip_address(host.partition("%")[0])
        except ValueError:
            return False
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self.hosts)

    @field_validator("may", mode="before")
    @classmethod
    def _rights_are_known(cls, rights: Any) -> Any:
        for index, right in enumerate(rights if isinstance(rights, list) else ()):
            if right not in list(Right):
                cause = f"unknown right {str(right)[:40]!r}" + hint(str(right), list(Right))
                raise SettingError(cause, index)
        return rights

    @model_validator(mode="after")
    def _can_be_told(self) -> Self:
        if self.name.partition(":")[0] in SCADA_MASTERS and ":" in self.name:
            raise SettingError("names of this form are kept for SCADA addresses", "name")
        if not (self.uses_scada or self.token_file):
            raise SettingError(f"{self.name} needs hosts, a certificate or a token_file")
        if self.gives("on_loss") and not self.uses_scada:
            cause = "is for a party with hosts or a certificate; an HTTP order has a duration"
            raise SettingError(cause, "on_loss")
        return self


def require_distinct(parties: Sequence[PartySettings], operator_token: Path | None) -> None:
    """Raise `SettingError` if one sender could be two parties."""
    for index, party in enumerate(parties):
        if party.name == OPERATOR_PARTY and operator_token:
            cause = f"{OPERATOR_PARTY} is the party of http.token_file; choose another name"
            raise SettingError(cause, index, "name")
        if party.token_file and party.token_file == operator_token:
            raise SettingError("is also http.token_file", index, "token_file")
        for other in parties[:index]:
            for key in ("name", "certificate", "token_file"):
                if (value := getattr(party, key)) and value == getattr(other, key):
                    whose = "is used twice" if key == "name" else f"is also that of {other.name}"
                    raise SettingError(f"{value} {whose}", index, key)
            for ours, theirs in product(party.hosts, other.hosts):
                if ours.overlaps(theirs):
                    shown = ours.network_address if ours.num_addresses == 1 else ours
                    raise SettingError(f"{shown} is also a host of {other.name}", index, "hosts")
