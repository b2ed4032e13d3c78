"""Parties that cannot command as the site file says, and orders that would not hold."""

from collections.abc import Iterator

from bessd.config.parties import Right
from bessd.config.site import Site


def party_warnings(site: Site) -> Iterator[str]:
    iec104, servers = site.scada.iec104, site.scada.servers.values()
    if not site.parties and iec104 and iec104.control:
        yield (
            f"an IEC 104 limit or pause lapses {iec104.timeout_s:g} s after the link is lost; "
            "to make it hold, name its sender under parties"
        )
    for party in site.parties:
        if party.hosts and party.may and not any(server.control for server in servers):
            yield f"party {party.name} has hosts, but no server under scada has control: true"
        if party.certificate and not (iec104 and iec104.tls):
            yield f"party {party.name} has a certificate, but there is no scada.iec104.tls"
        if Right.AFRR in party.may and not site.sells_afrr and len(party.may) == 1:
            yield f"party {party.name} may only send aFRR, but the site has no afrr service"
    can_operate = any(Right.OPERATE in party.may and party.token_file for party in site.parties)
    needs_to = any(party.token_file or party.releasable for party in site.parties)
    if needs_to and not (can_operate or site.http.token_file):
        yield (
            "no token has the right operate, so nobody can start, stop or release by HTTP; "
            "give a party a token_file and that right"
        )
