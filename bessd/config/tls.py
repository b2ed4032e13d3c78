"""TLS for a server. Its files are in PEM form, and are found as a token file is."""

from pathlib import Path

from bessd.config.schema import Settings


class TlsSettings(Settings):
    cert_file: Path
    key_file: Path


class MutualTlsSettings(TlsSettings):
    """Each client must show a certificate too."""

    ca_file: Path
