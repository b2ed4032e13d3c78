"""keepalived's configuration for one node of a pair. The address follows bessd's role."""

import re
from ipaddress import ip_address, ip_interface

from bessd.config.site import Site
from bessd.errors import InputError
from bessd.scada.http.client import url_of

_TEXT = """\
# Moves {shared} to the node of a bessd pair that is active. It does not decide the roles.
# Copy this to /etc/keepalived/keepalived.conf. Write the other node's from its own site file.

global_defs {{
    vrrp_version 3
    enable_script_security
    script_user nobody
}}

vrrp_script bessd_is_active {{
    script "/usr/bin/curl --fail --silent --globoff --noproxy * --max-time 0.9{tls} {url}"
    interval 1
    init_fail
}}

vrrp_instance bessd {{
    interface {interface}
    # The same on both nodes, and unlike that of any other VRRP router on this network.
    virtual_router_id {router_id}
    priority {priority}
    advert_int 0.1
    virtual_ipaddress {{
        {shared}
    }}
    track_script {{
        bessd_is_active
    }}
}}
"""


def example_config() -> str:
    note = "# An example. `bessd init --keepalived ADDRESS --interface NAME -c SITE` fills it in.\n"
    values = {"shared": "192.0.2.10/24", "interface": "eth0", "router_id": 51, "priority": 100}
    return note + _TEXT.format(**values, tls="", url="http://127.0.0.1:9108/activez")


def keepalived_config(site: Site, address: str, interface: str) -> tuple[str, list[str]]:
    """The file's text, and warnings."""
    if not site.standby:
        raise InputError("--keepalived needs a site file with `standby`")
    try:
        shared = ip_interface(address)
    except ValueError:
        cause = f"--keepalived takes the shared address, such as 10.0.1.10/24, not {address[:60]!r}"
        raise InputError(cause) from None
    if not re.fullmatch(r"[\w.-]{1,15}", interface, re.ASCII):
        raise InputError(f"--interface takes a name such as eth0, not {interface[:60]!r}")
    if _is(site.http.listen.host, shared.ip):
        raise InputError("http.listen is the shared address, so keepalived could not ask this node")
    text = _TEXT.format(
        shared=shared,
        interface=interface,
        tls=" --insecure" if site.http.tls else "",
        url=url_of(site.http.listen, "https" if site.http.tls else "http") + "/activez",
        router_id=int(shared.ip) % 255 + 1,
        priority=101 if site.standby.preferred else 100,
    )
    everywhere = "0.0.0.0" if shared.version == 4 else "[::]"
    return text, [
        f"{key}.listen is {server.listen}; to serve the shared address, listen on {everywhere}"
        for key, server in site.scada.servers.items()
        if server.listen.host not in ("0.0.0.0", "::")
    ]


def _is(host: str, address: object) -> bool:
    try:
        return ip_address(host) == address
    except ValueError:
        return False
