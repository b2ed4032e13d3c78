"""Certificates for the tests, from an authority that each test run makes anew."""

from functools import cache

import trustme


@cache
def authority(name="ours"):
    return trustme.CA(organization_name=name)


def write_certificate(folder, names=("127.0.0.1",), **options):
    """Writes server.pem, server.key and ca.pem, and returns the settings for the first two."""
    issued = authority().issue_cert(*names, **options)
    issued.cert_chain_pems[0].write_to_path(folder / "server.pem")
    issued.private_key_pem.write_to_path(folder / "server.key")
    authority().cert_pem.write_to_path(folder / "ca.pem")
    return {"cert_file": "server.pem", "key_file": "server.key"}
