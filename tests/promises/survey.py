"""What bessd offers to other programs, found by using it as they do.

At a release, run this to keep what it offers, and the files that it reads and writes:

    python -m tests.promises.survey tests/promises/releases/NAME

It uses bessd through its two commands, so PYTHONPATH may point at another checkout.
"""

import asyncio
import csv
import gzip
import io
import json
import re
import shutil
import sys
import tempfile
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch

import typer
from prometheus_client.parser import text_string_to_metric_families

import bessd.cli
import bessd_sim.cli
from tests.processes import station, wait_for
from tests.scada import frames
from tests.support import REFERENCE, ROOT, free_port, units, write_site

MAINS = {"bessd": bessd.cli.main, "bessd-sim": bessd_sim.cli.main}
SERVICES = [{"kind": kind, "capacity_kw": 50} for kind in ("fcr_ce", "fcr_n", "ffr", "gb_dc")]
QUICK = {"control.method": "optimizer"}  # no table to build
DAEMON = QUICK | {"services": SERVICES, "http.token_file": "token"}
PLANT_SERVICES = [{"kind": kind, "capacity_kw": 100} for kind in ("fcr_ce", "afrr")]
FREE_LABELS = {"site", "version", "le"}  # their values are no promise
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run(program, *arguments):
    """The command's standard output."""
    with patch("sys.argv", [program, *map(str, arguments)]), redirect_stdout(io.StringIO()) as out:
        with suppress(SystemExit):
            MAINS[program]()
        return out.getvalue()


def points(rows):
    """A Modbus point that can be written can be read too."""
    lines = [",".join(row[:-1]) for row in rows]
    return lines + [re.sub(",write$", ",read", each) for each in lines if each.startswith("modbus")]


def flags(name, command):
    yield name
    for parameter in command.params:
        spellings = (*parameter.opts, *parameter.secondary_opts)
        yield from (f"{name} {flag}" for flag in spellings if flag.startswith("-"))
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", subcommand)


def commands():
    for program, main in MAINS.items():
        with patch.object(typer.Typer, "__call__", autospec=True) as call:
            main()
        yield from flags(program, typer.main.get_command(call.call_args.args[0]))


def fields(value, path=""):
    """The path of every field, and its type unless it is null."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from fields(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from fields(item, f"{path}[]")
    elif value is not None:
        yield f"{path}: { {str: 'text', bool: 'boolean'}.get(type(value), 'number') }"


def metrics(scrape):
    for family in text_string_to_metric_families(scrape):
        if family.name.startswith("bessd_"):
            yield f"{family.name}: {family.type}"
            for sample in family.samples:
                for label, value in sample.labels.items():
                    yield f"{sample.name} {label}" + f"={value}" * (label not in FREE_LABELS)


def offline(folder):
    grid, cases = folder / "grid.csv", folder / "cases.csv"
    grid.write_text("seconds,frequency_hz\n0,50\n1,49.8\n2,50.2\n3,50\n")
    cases.write_text("p0_kw,q0_kvar,v_dc_v,v_ac_v,soc_pct\n900,0,700,300,50\n")
    site = write_site(folder, QUICK | {"services": SERVICES[2:3], "control.period_ms": 1000})

    def printed(command, site, *arguments):
        # Worker processes would take longer to start than all the rest takes to run.
        with patch(
            "bessd_sim.replays.workers.ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1)
        ):
            return fields(json.loads(run("bessd-sim", command, "-c", site, "--json", *arguments)))

    return {
        "commands and flags": commands(),
        "simulator faults": re.findall(r"^\w+=?", run("bessd-sim", "faults"), re.MULTILINE),
        "solve columns": enumerated(run("bessd", "solve", "-c", site, cases).splitlines()[0]),
        "replay --json": printed("replay", site, grid),
        "sweep --json": printed("sweep", site, grid, "--vary", "services.0.capacity_kw=40,50"),
        "study --json": printed("study", REFERENCE, grid, "--gain", 8),
        "prequalify --json": printed("prequalify", site, "--no-search", "-o", folder / "tests"),
    }


def enumerated(header):
    return [f"{place}: {name}" for place, name in enumerate(header.split(","), 1)]


def get(plant, route):
    with DIRECT.open(f"http://{plant.changes['http.listen']}{route}", timeout=30) as reply:
        return reply.read().decode()


def ask(plant, command, *arguments):
    return run("bessd", command, "-c", plant.path, *arguments)


def wait_for_endurance(plant):
    served = plant.metrics()["cycles_total"]
    wait_for(lambda: plant.metrics()["cycles_total"] > served + 20)


def live(folder):
    """A daemon in an under-frequency event, with a dispatch, and paused just before it stops."""
    (folder / "token").write_text("a-token-for-the-survey")
    with station(folder, DAEMON) as plant:
        plant.simulator("grid_frequency=49.55")
        found = {"probe --json": fields(json.loads(ask(plant, "probe", "--json")))}
        daemon = plant.daemon()
        plant.wait_until("state:serving")
        ask(plant, "dispatch", "--p-kw", 10, "--q-kvar", 0, "--seconds", 600)
        wait_for_endurance(plant)
        paths = json.loads(get(plant, "/openapi.json"))["paths"]
        found |= {
            "routes": [
                *(f"{method.upper()} {path}" for path in paths for method in paths[path]),
                *(f"GET {path}" for path in ("/", "/healthz", "/readyz") if get(plant, path)),
            ],
            "GET /status": fields(json.loads(get(plant, "/status"))),
            "status --json": fields(json.loads(ask(plant, "status", "--json"))),
            "metrics": metrics(get(plant, "/metrics")),
        }
        ask(plant, "dispatch", "--pause", "--seconds", 600)
        daemon.terminate()
        assert daemon.wait(30) == 0
    return found | {"record columns": columns_in(folder / "state")}


def plant_changes():
    """Three units behind a meter, with both SCADA protocols."""
    own = {
        f"u{n}": {device: {"modbus": {"port": free_port()}} for device in ("converter", "battery")}
        for n in (1, 2, 3)
    }
    meter = {"modbus": {"host": "127.0.0.1", "port": free_port()}}
    return DAEMON | {
        "units": units(3, **own),
        "services": PLANT_SERVICES,
        "connection": {"meter": meter, "regulate": True, "export_limit_kw": 1500},
        "scada": {
            protocol: {"listen": f"127.0.0.1:{free_port()}", "control": True}
            for protocol in ("modbus", "iec104")
        },
    }


async def order_by_scada(scada):
    """An import limit by IEC 104, and a set-point by Modbus."""
    iec104, modbus = (int(scada[key]["listen"].split(":")[1]) for key in ("iec104", "modbus"))
    first = await frames.Iec104.connect(port=iec104)
    second = await frames.Modbus.connect(modbus)
    await first.set(2004, 900)
    assert await second.dispatch(40) == 0
    first.writer.close(), second.writer.close()


def live_plant(folder):
    """A plant with every kind of order, a unit that is paused and a unit that has tripped."""
    (folder / "token").write_text("a-token-for-the-survey")
    with station(folder, plant_changes()) as plant:
        plant.simulator("grid_frequency=49.95", "block-3:converter_alarm")
        found = {"probe --json": fields(json.loads(ask(plant, "probe", "--json")))}
        daemon = plant.daemon()
        plant.wait_until("state:serving")
        ask(plant, "dispatch", "--p-kw", 10, "--q-kvar", 20, "--seconds", 600)
        ask(plant, "dispatch", "--export-limit-kw", 1000, "--seconds", 700)
        ask(plant, "dispatch", "--afrr-kw", 30)
        ask(plant, "dispatch", "--pause", "--unit", "block-2", "--seconds", 800)
        asyncio.run(order_by_scada(plant.changes["scada"]))
        wait_for_endurance(plant)
        found |= {
            "GET /status": fields(json.loads(get(plant, "/status"))),
            "metrics": metrics(get(plant, "/metrics")),
            # Without the last column, which is in words.
            "points": points(csv_rows(ask(plant, "points", "--csv"))),
        }
        daemon.terminate()
        assert daemon.wait(30) == 0
    found["record columns"] = columns_in(folder / "state")
    found["units' record columns"] = columns_in(folder / "state" / "units" / "block-1")
    return {f"a plant's {topic}": names for topic, names in found.items()}


def csv_rows(text):
    return list(csv.reader(io.StringIO(text)))


def columns_in(folder):
    return records_in(folder).decode().splitlines()[1].split(",")


def records_in(folder):
    path = max(folder.glob("*.csv*"), key=lambda path: path.name)
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def survey(folder):
    for part in ("offline", "live", "plant"):
        (folder / part).mkdir()
    found = offline(folder / "offline") | live(folder / "live") | live_plant(folder / "plant")
    return {topic: sorted(set(names)) for topic, names in found.items()}


def keep(release, scratch):
    release.mkdir(parents=True)
    (release / "offered.json").write_text(json.dumps(survey(scratch), indent=0) + "\n")
    for examples in ("sites", "maps"):
        shutil.copytree(ROOT / "config" / examples, release / examples)
    shutil.copy(REFERENCE, release / "sites")
    (release / "sites" / "init.yaml").write_text(run("bessd", "init"))
    (release / "records.csv").write_bytes(records := records_in(scratch / "live" / "state"))
    (release / "records.csv.gz").write_bytes(gzip.compress(records, mtime=0))
    shutil.copy(scratch / "live" / "state" / "memory.json", release / "memory-paused.json")
    shutil.copytree(scratch / "plant" / "state", release / "plant")
    shutil.copy(scratch / "plant" / "site.yaml", release / "plant")
    with station(scratch, QUICK | {"services": SERVICES}) as plant:
        plant.simulator("grid_frequency=49.55", "converter_reversed")
        daemon = plant.daemon()
        plant.wait_until("state:latched")
        daemon.terminate()
        daemon.wait(30)
    shutil.copy(scratch / "state" / "memory.json", release / "memory-latched.json")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        keep(Path(sys.argv[1]), Path(scratch))
