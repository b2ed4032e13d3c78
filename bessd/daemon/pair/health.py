"""The state of the pair, in the status and in words."""

import hashlib
import json
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from bessd.config.site import Site
from bessd.config.standby import Standby
from bessd.control.cycle import Cycle
from bessd.daemon.pair.node import ALONE_AFTER_S, PairNode
from bessd.daemon.pair.roles import Role
from bessd.devices.drivers.device import now_s
from bessd.devices.drivers.witness import Sign
from bessd.monitoring.status.model import PairStatus
from bessd.text import listed, printable

WARNINGS = ("partner", "takeover", "site", "writer")
LOST_AFTER_S = 1.0  # so that a restart of the link, or one late message, is no news
WRITER_SHOWN_S = 60.0
_OWN = re.compile(r"listen|\w+_file")


def role_name(role: Role) -> Literal["active", "standby"]:
    return "active" if role.in_control else "standby"


def site_digests(site: Site) -> dict[str, str]:
    """For each key of the site file, apart from what is a node's own."""
    texts = {key: json.dumps(_shared(value)) for key, value in site if key != "standby"}
    return {key: hashlib.sha256(text.encode()).hexdigest()[:8] for key, text in texts.items()}


def _shared(value: Any) -> Any:
    """Without the settings that have their defaults, so that a release may add some."""
    if isinstance(value, BaseModel):
        fields = sorted(type(value).model_fields.items())
        given = [key for key, field in fields if getattr(value, key) != field.default]
        found = {key: _shared(getattr(value, key)) for key in given if not _OWN.fullmatch(key)}
        return {key: inner for key, inner in found.items() if inner != {}}
    if isinstance(value, dict):
        return sorted((str(key), _shared(item)) for key, item in value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    return [_shared(item) for item in value] if isinstance(value, list | tuple) else str(value)


def pair_status(node: PairNode, settings: Standby, changes: int) -> PairStatus:
    last = node.partner.last
    present = last and not last.leaves and not _is_lost(node)
    roles_differ = last and present and last.role.in_control != node.role.in_control
    return PairStatus(
        role=role_name(node.role),
        peer=str(settings.peer),
        preferred=settings.preferred,
        partner=role_name(last.role) if last and present else "lost",
        partner_release=printable(last.release) if last else None,
        protected=bool(roles_differ and not _obstacle(node)),
        witness=str(node.witnesses.sign),
        differs=_differing(node),
        role_changes=changes,
    )


def warnings(
    node: PairNode, settings: Standby, link_problem: str, site_path: Path
) -> Iterator[tuple[str, str]]:
    last, at_s = node.partner.last, now_s()
    if _is_lost(node) and (last or at_s - node.partner.heard_s > max(ALONE_AFTER_S.values())):
        cause = node.partner.problem or link_problem
        cause = cause or ("it was stopped" if last and last.leaves else "it is silent")
        yield (
            "partner",
            f"The partner at {settings.peer} is lost: {cause}. {_without_partner(node, site_path)}",
        )
    elif node.heard and node.settled and (obstacle := _obstacle(node)):
        yield "takeover", f"The standby node cannot take over by itself: {obstacle}."
    if last and not _is_lost(node):
        if keys := _differing(node):
            yield "site", f"The site files of the two nodes differ under {listed(keys)}."
        elif last.preferred == settings.preferred:
            yield "site", "Set standby.preferred on exactly one of the two nodes."
    if at_s - node.foreign_write_s < WRITER_SHOWN_S:
        yield "writer", "Something other than this pair writes the heartbeat of a converter."


def unrenewed(cycle: Cycle, site: Site) -> str:
    if not (names := cycle.decision.ordered.unrenewed):
        return ""
    whose = f"The orders of {listed(list(names))} have" if site.parties else "The orders have"
    return (
        "A node took over without its partner's last commands, so the dispatch was dropped and "
        f"any fallback limits apply. {whose} to be renewed."
    )


def standby_refusal(node: PairNode, settings: Standby) -> str:
    last, host = node.partner.last, settings.peer.host
    if not (last and last.role.in_control):
        return f"this node is the standby; its partner at {host} is not known to be active"
    own_host, _, port = printable(last.http).rpartition(":")
    local = own_host in ("0.0.0.0", "[::]", "127.0.0.1", "localhost", "[::1]")
    where = f"HTTP port {port}" if local else f"{own_host}:{port}"
    return (
        f"this node is the standby; send commands to the active node, {where}, peer {settings.peer}"
    )


def _is_lost(node: PairNode) -> bool:
    return not node.heard and (
        not node.partner.last or now_s() - node.partner.heard_s > LOST_AFTER_S
    )


def _without_partner(node: PairNode, site_path: Path) -> str:
    if node.role.in_control:
        return "No node can take over from this one with its orders."
    if now_s() - node.witnesses.other_wrote_s < 2 * LOST_AFTER_S:
        return "It still writes to the converters, so this node stands by."
    command = shlex.join(["bessd", "dispatch", "-c", str(site_path.absolute()), "--switch-over"])
    return (
        "The converters cannot show that it has stopped writing. "
        f"If it is switched off, run `{command}` on this node."
    )


def _obstacle(node: PairNode) -> str:
    """What keeps the standby from taking over, as either node can tell."""
    assert node.partner.last
    active, standby = node.partner.last, node.report()
    if node.role.in_control:
        active, standby = standby, active
    if standby.problem:
        return printable(standby.problem)
    if active.outreaches(standby):
        return "it does not reach the devices"
    if node.witnesses.sign is Sign.NONE or 2 * standby.witnesses <= active.witnesses:
        return "the converters do not show which node writes"
    return "" if standby.state.term == active.state.term else "it has no snapshot yet"


def _differing(node: PairNode) -> list[str]:
    ours, theirs = node.about.site, node.partner.last.site if node.partner.last else {}
    return [key for key, digest in ours.items() if theirs.get(key, digest) != digest]
