"""c104 as a control centre. It cannot choose its own address, so it connects through a relay."""

import socket
import ssl
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

import c104

from tests.certificates import authority
from tests.processes import wait_for
from tests.support import program


def client_certificate(folder, name, issuer=None, **options):
    """The path of one file with the certificate and its key."""
    signer = authority(issuer) if issuer else authority()
    issued = signer.issue_cert("client.invalid", common_name=name, **options)
    path = folder / f"{name}-{len(list(folder.glob('*.pem')))}.pem"
    path.write_bytes(issued.cert_chain_pems[0].bytes() + issued.private_key_pem.bytes())
    return path


def client_tls(certificate=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority().configure_trust(context)
    if certificate:
        context.load_cert_chain(certificate)
    return context


def _connection(port, host):
    with suppress(ConnectionRefusedError):  # the servers start after the first set-point
        return socket.create_connection(("127.0.0.1", port), source_address=(host, 0))


def _runs(thread):
    with suppress(OSError):
        return Path(f"/proc/self/task/{thread}/stat").read_text().rpartition(") ")[2][0] == "R"
    return False


class Relay:
    """One connection, which reaches the port from `host`. It keeps what passes."""

    def __init__(self, port, host):
        self.passed, self.is_cut, self.asker = [], False, None
        self._sockets = [socket.create_server(("127.0.0.1", 0))]
        self.port = self._sockets[0].getsockname()[1]
        self._sockets.append(far := wait_for(lambda: _connection(port, host)))
        threading.Thread(target=self._accept, args=(far,), daemon=True).start()

    def close(self):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self, far):
        with suppress(OSError):
            self._sockets.append(near := self._sockets[0].accept()[0])
            threading.Thread(target=self._copy, args=(far, near, "I"), daemon=True).start()
            self._copy(near, far, "O")

    def _copy(self, source, target, direction):
        """A cut cable passes nothing on, not even the end of the connection."""
        with suppress(OSError):
            while data := source.recv(4096):
                while direction == "I" and _runs(self.asker):
                    time.sleep(0.001)
                if not self.is_cut:
                    self.passed.append((direction, data))
                    target.sendall(data)
        if not self.is_cut:
            self.close()


class ControlCentre:
    def __init__(self, port, host="127.0.0.1", certificate=None, started=True):
        tls = None
        if certificate:
            tls = c104.TransportSecurity(validate=True, only_known=False)
            tls.set_certificate(str(certificate), str(certificate))
            tls.set_ca_certificate(str(certificate.with_name("ca.pem")))
        self.relay = Relay(port, host)
        self.client = c104.Client(command_timeout_ms=20_000, transport_security=tls)
        # Left to start the link by itself, c104 now and then never sends STARTDT.
        self.link = self.client.add_connection("127.0.0.1", self.relay.port, c104.Init.MUTED)
        self.station = self.link.add_station(common_address=1)
        self.client.start()
        wait_for(lambda: self.link.state == c104.ConnectionState.OPEN_MUTED)
        if started:
            self.start()

    def start(self):
        wait_for(self.link.unmute)
        wait_for(lambda: self.link.state == c104.ConnectionState.OPEN)

    def _point(self, address, kind):
        known = self.station.get_point(address)
        if known and known.type.name != kind:
            known = self.station.remove_point(address) and None
        return known or self.station.add_point(address, getattr(c104.Type, kind))

    def shown(self, address):
        """The last value that came. None if it is invalid."""
        point = self.station.get_point(address)  # c104 adds each point that it hears of
        return point.value if point and point.quality.is_good() else None

    def send(self, address, value, kind="C_SE_NC_1", select=False):
        """Whether it is confirmed. The value may be a whole c104 command, with its time tag."""
        point = self._point(address, kind)
        point.command_mode = getattr(c104.CommandMode, "SELECT_AND_EXECUTE" if select else "DIRECT")
        setattr(point, "info" if isinstance(value, c104.Information) else "value", value)
        return self.ask(point.transmit, c104.Cot.ACTIVATION)

    def ask(self, request, *arguments):
        """c104 misses an answer that comes before it begins to wait, so the relay holds that."""
        self.relay.asker = threading.get_native_id()
        try:
            return request(*arguments)
        finally:
            self.relay.asker = None

    def close(self):
        self.client.stop()
        self.relay.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def dissected(packets, port, protocol, folder):
    """What tshark makes of these packets. "I" comes from the port, and "O" goes to it."""
    dump = "".join(f"{direction}\n0000 {data.hex(' ')}\n" for direction, data in packets)
    wrap = [program("text2pcap"), "-q", "-D", "-T", f"{port},50000", "-", folder / "scada.pcap"]
    subprocess.run(wrap, input=dump, text=True, check=True, capture_output=True)
    show = [program("tshark"), "-n", "-r", folder / "scada.pcap", "-O", protocol]
    text = subprocess.run(show, text=True, check=True, capture_output=True).stdout
    assert "Malformed" not in text and "ERR" not in text
    return text
