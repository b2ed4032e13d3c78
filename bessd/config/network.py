"""A peer's address, or a network of peers."""

from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_interface, ip_network
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator


def _network(value: Any) -> IPv4Network | IPv6Network:
    text = str(value).strip()
    with suppress(ValueError):
        return ip_network(text)
    try:
        whole = ip_interface(text)
    except ValueError:
        cause = "should be an IP address or a network, such as 10.0.1.7 or 10.0.0.0/24"
        raise ValueError(f"{cause}, not {text[:60]!r}") from None
    raise ValueError(f"write {whole.ip} for that one peer, or {whole.network} for its network")


Network = Annotated[
    IPv4Network | IPv6Network,
    PlainValidator(_network, json_schema_input_type=str),
    PlainSerializer(str),
]
