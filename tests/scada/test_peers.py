"""Other people's masters against a real `bessd run`, and tshark on what the servers send."""

import asyncio
import csv
import io
import re
import struct
import subprocess
import sys
from unittest.mock import patch

import pytest
from pytest import approx
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from bessd.config.scada import Iec104ServerSettings, Scada
from bessd.errors import InputError
from bessd.scada.servers import require_extras
from tests.in_process import bessd
from tests.processes import events, station, wait_for
from tests.scada import frames
from tests.scada.control_centre import ControlCentre, dissected
from tests.scada.daemon import played
from tests.support import free_port, program


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    ports = {"modbus": free_port(), "iec104": free_port()}
    servers = {key: {"listen": f"127.0.0.1:{port}", "control": True} for key, port in ports.items()}
    changes = {"scada": servers, "services": [{"kind": "afrr", "capacity_kw": 120}]}
    with station(tmp_path_factory.mktemp("scada"), changes) as made:
        made.simulator()
        made.ports, made.process = ports, made.daemon()
        made.wait_until("state:serving")
        wait_for(lambda: "serving Modbus" in made.process.log.read_text())
        yield made


def test_pysunspec2_finds_the_models_and_dispatches(plant):
    device = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", plant.ports["modbus"])
    device.scan()
    assert [model.model_id for model in device.model_list] == [1, 701, 702, 704, 713, 715, 802]
    ac, ratings, controls, battery = (device.models[n][0] for n in (701, 702, 704, 802))
    assert (ratings.WMaxRtg.cvalue, ac.Hz.cvalue) == (720_000, 50)
    controls.WSetMod.value, controls.WSet.cvalue, controls.WSetEna.value = 1, 150_000, 1
    controls.write()
    wait_for(lambda: ac.read() or ac.W.cvalue == approx(150_000, abs=200))
    dc_w = approx(150_000 / 0.97, rel=0.005)
    wait_for(lambda: battery.read() or battery.V.cvalue * battery.A.cvalue == dc_w)
    assert battery.SoC.cvalue == approx(50, abs=1)
    assert 600_000 < battery.V.cvalue * battery.ADisChaMax.cvalue < 680_000 / 0.97
    controls.WSetEna.value = 0
    controls.write()
    wait_for(lambda: ac.read() or ac.W.cvalue == 0)
    device.close()


def test_mbpoll_writes_at_the_addresses_that_bessd_points_prints(plant):
    listed = bessd("points", "-c", plant.path, "--csv").stdout
    address = {row["name"]: row["address"] for row in csv.DictReader(io.StringIO(listed))}
    assert (address["704.WSet"], address["afrr_kw"]) == (str(frames.W_SET), "2005")

    def mbpoll(name, *values, kind="4"):
        flags = ["-1", "-0", "-B", "-p", str(plant.ports["modbus"]), "-r", address[name]]
        line = [program("mbpoll"), *flags, "-t", kind, "127.0.0.1", *values]
        done = subprocess.run(line, capture_output=True, text=True)
        return done.stdout + done.stderr

    assert "Written 1" in mbpoll("704.VarSet", "75000", kind="4:int")
    assert "Illegal data address" in mbpoll("704.VarSet", "1")
    assert "Illegal data value" in mbpoll("704.VarSet", "900000", kind="4:int")
    assert re.search(r":\s+75000\n", mbpoll("704.VarSet", kind="4:int"))


def test_c104_interrogates_and_commands(plant):
    with ControlCentre(plant.ports["iec104"]) as centre:
        assert centre.ask(centre.link.interrogation, 0xFFFF)
        wait_for(lambda: centre.shown(1101) and centre.shown(1003) == approx(50, abs=1))
        assert not centre.send(2005, 5000.0) and centre.send(2005, -120.0)
        wait_for(lambda: centre.shown(1001) == approx(-120, abs=1))
        assert "-120 kW" in bessd("status", "-c", plant.path).stdout
        assert centre.send(2004, 80.0, select=True)
        wait_for(lambda: [centre.shown(1001), centre.shown(1009)] == approx([-80, -80], abs=1))
        assert centre.send(2101, True, "C_SC_NA_1")
        wait_for(lambda: centre.shown(1101) is False)
        assert centre.send(2005, 0.0) and centre.send(2101, False, "C_SC_NA_1")
        wait_for(lambda: centre.shown(1101))
    logged = [(e["command"], e["sender"]) for e in events(plant.process) if "command" in e]
    assert ("import_limit_kw", "127.0.0.1") in logged


def test_tshark_reads_what_both_servers_send(tmp_path):
    async def scenario(_):
        master, modbus = await frames.Iec104.connect(), await frames.Modbus.connect()
        await master.ask(100, 0, bytes([20]))
        await master.set(2001, 12.5), await master.set(2999, 1)
        for address in (frames.M701, 0):
            modbus.writer.write(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, address, 2))
        return master.raw, [await modbus.reader.readexactly(size) for size in (13, 9)]

    iec104, modbus = played(lambda daemon: asyncio.wait_for(scenario(daemon), 10))
    text = dissected([("I", each) for each in iec104], 2404, "iec60870_asdu", tmp_path)
    causes = re.findall(r"CauseTx: (\w+)", text)
    assert [cause for cause in causes if cause != "Spont"] == [
        "Init", "ActCon", "Inrogen", "Inrogen", "ActTerm", "ActCon", "ActTerm", "UkIOA",
    ]  # fmt: skip
    assert re.search(r"IOA: 1005\s+Value: 20000\s", text)
    text = dissected([("I", each) for each in modbus], 502, "modbus", tmp_path)
    assert re.findall(r"Value \(UINT16\): (\d+)", text) == ["701", "153"]
    assert "Illegal data address" in text


def test_without_the_extra_the_message_says_how_to_install_it():
    with patch.dict(sys.modules, {"hat": None}), pytest.raises(InputError, match=r"bessd\[iec104"):
        require_extras(Scada(iec104=Iec104ServerSettings()))
