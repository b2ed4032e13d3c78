"""The terms on which each party commands: its rank, its rights, and what its loss does.

A site file with no `parties` has them all the same: the holder of the token, and each address of
each SCADA protocol. They are of one rank.
"""

from typing import NamedTuple

from bessd.config.parties import OPERATOR_PARTY, SCADA_MASTERS, OnLoss, Right
from bessd.config.site import Site

ALL_RIGHTS = frozenset(Right)
RIGHTS_OF_AN_ADDRESS = ALL_RIGHTS - {Right.AWARD, Right.OPERATE}
USUAL = OnLoss()
ALL_HOLD = OnLoss(dispatch="hold")


class Terms(NamedTuple):
    rank: int  # 0 is the highest
    rights: frozenset[Right]
    on_loss: OnLoss
    releasable: bool = True


def party_name(site: Site, master: str, sender: str, known: str = "") -> str:
    """Whose command this is. `known` is what a token or a certificate has shown."""
    if known and not (site.parties and is_address(known)):
        return known
    if master not in SCADA_MASTERS:
        return OPERATOR_PARTY
    return site.party_of_host(sender) or f"{master}:{sender}"


def is_address(party: str) -> bool:
    master, colon, _ = party.partition(":")
    return bool(colon) and master in SCADA_MASTERS


def terms_of(site: Site, party: str) -> Terms:
    """A party that the site file no longer lists has no rights, but its orders are kept."""
    for rank, entry in enumerate(site.parties):
        if entry.name == party:
            return Terms(rank, frozenset(entry.may), entry.on_loss, entry.releasable)
    lowest = len(site.parties)
    if party == OPERATOR_PARTY:
        return Terms(lowest, ALL_RIGHTS, USUAL)
    if site.parties or not is_address(party):
        return Terms(lowest, frozenset(), USUAL)
    if party.startswith("modbus"):  # its timers end its orders, and its connection does not
        return Terms(lowest, RIGHTS_OF_AN_ADDRESS, ALL_HOLD)
    after_s = site.scada.iec104.timeout_s if site.scada.iec104 else USUAL.after_s
    all_lapse = OnLoss(after_s=after_s, reactive="release", limit="release", pause="release")
    return Terms(lowest, RIGHTS_OF_AN_ADDRESS, all_lapse)
