"""What a pair's site file gives: its checks, its locks and keepalived's configuration."""

import subprocess
from contextlib import closing

import pytest

from bessd.commissioning.keepalived import example_config, keepalived_config
from bessd.daemon.lock import ConverterLocks
from bessd.daemon.pair.forecast import change_over
from bessd.daemon.pair.health import site_digests
from bessd.errors import BessdError, InputError
from tests.simulated_run import MAPPED
from tests.support import free_port, make_site, program

A = {"listen": "10.0.9.1:9200", "peer": "10.0.9.2:9200", "key_file": "a.key", "preferred": True}
B = {"listen": "10.0.9.2:9200", "peer": "10.0.9.1:9200", "key_file": "b.key"}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, "within 0.8 s of a failure, if the converters have 715.ControllerHb; within 1.7 s"),
        (MAPPED, "within 0.8 s of a failure, by the heartbeat"),
        (MAPPED | {"control.period_ms": 1000}, "(through zero)"),
        ({"converter.modbus.interval_ms": 2000}, "within 12.1 s (through zero)"),
        ({"converter.profile": "kaco-gridsave"}, "do not show which node writes"),
        ({"converter.modbus.single_connection": True}, "one connection only, so a take-over needs"),
        ({"battery.modbus": {"serial": "/dev/ttyUSB0"}}, "at zero until the standby has read it"),
    ],
)
def test_check_states_the_time_for_the_sites_devices(changes, said):
    assert said in "; ".join(change_over(make_site(changes | {"standby": A})))


def test_two_site_files_differ_by_what_they_control_and_not_by_their_own_addresses():
    def differing(changes):
        ours, theirs = (site_digests(make_site(c)) for c in ({"standby": A}, changes))
        return [key for key in ours if ours[key] != theirs[key]]

    own = {"standby": B, "http": {"listen": "10.0.1.2:80", "token_file": "b"}}
    assert differing(own | {"control.margin_pct": 1.0}) == []
    assert differing(own | {"battery.max_current_a": 1100}) == ["units"]
    assert differing(own | {"connection.export_limit_kw": 5}) == ["connection"]


def test_one_host_runs_one_single_node_or_the_two_of_a_pair():
    port, own = free_port(), free_port()
    a, b, third = ({"standby": A | {"listen": f"127.0.0.{n}:{own}"}} for n in (1, 2, 3))

    def claimed(changes):
        with closing(ConverterLocks()) as locks:
            try:
                locks.claim(make_site(changes | {"converter.modbus.port": port}))
            except BessdError:
                return False
        return True

    with closing(ConverterLocks()) as first, closing(ConverterLocks()) as second:
        first.claim(single := make_site({"converter.modbus.port": port}))
        assert not claimed(b)
        first.claim(paired := make_site(a | {"converter.modbus.port": port}))
        assert [claimed(each) for each in ({}, a, b)] == [False, False, True]
        second.claim(make_site(b | {"converter.modbus.port": port}))
        with pytest.raises(BessdError):
            first.claim(single)
        first.keep_only(paired)
        assert not claimed(third)


def test_keepalived_accepts_the_configuration_of_both_nodes_and_the_example(tmp_path):
    scada = {"scada.iec104": {"listen": "10.0.1.2:2404"}}
    made = [
        keepalived_config(make_site(scada | {"standby": n}), "10.0.1.10/24", "lo") for n in (A, B)
    ]
    (first, warnings), (second, _) = made
    assert "listen on 0.0.0.0" in warnings[0]
    assert first.replace("priority 101", "priority 100") == second
    for text in (first, example_config()):
        (path := tmp_path / "keepalived.conf").write_text(text.replace("eth0", "lo"))
        line = [program("keepalived"), "--config-test", "-f", path]
        said = subprocess.run(line, capture_output=True, text=True).stderr.splitlines()
        assert [each for each in said if "loopback" not in each] == []


@pytest.mark.parametrize(
    ("changes", "address", "interface", "cause"),
    [
        ({"standby": None}, "10.0.1.10/24", "eth0", "needs a site file with `standby`"),
        ({}, "10.0.1.300", "eth0", "such as 10.0.1.10/24"),
        ({}, "10.0.1.10/24", "eth0 }\nnotify x", "such as eth0"),
        ({"http.listen": "10.0.1.10:9108"}, "10.0.1.10/24", "eth0", "is the shared address"),
    ],
)
def test_keepaliveds_configuration_is_refused_with_the_cause(changes, address, interface, cause):
    with pytest.raises(InputError, match=cause):
        keepalived_config(make_site({"standby": A} | changes), address, interface)
