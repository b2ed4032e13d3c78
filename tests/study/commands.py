"""The commands in this process, and what their tests share."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import bessd_sim.cli

FCR = {"services": [{"kind": "fcr_ce", "capacity_kw": 200}], "control.period_ms": 1000}


class Done(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def sim(*arguments):
    return in_process(bessd_sim.cli.main, *arguments)


def in_process(main, *arguments):
    """A command, without the second or two that a new process takes to start."""
    argv, status = ["command", *map(str, arguments)], 0
    with (
        patch("sys.argv", argv),
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return Done(status, out.getvalue(), err.getvalue())


def write_grid(folder, frequency_hz):
    """A row a second."""
    path = folder / "grid.csv"
    rows = np.column_stack((np.arange(len(frequency_hz)), frequency_hz))
    np.savetxt(path, rows, "%d,%.4f", header="time_s,frequency_hz", comments="")
    return path


def waves_hz(seconds):
    t_s = np.arange(seconds + 1)
    return 50 + 0.12 * np.sin(t_s / 40) + 0.05 * np.sin(t_s / 7)


def flat(figures, name=""):
    """Nested JSON as one level, which `approx` can compare."""
    if not isinstance(figures, dict | list):
        return {name: figures}
    items = figures.items() if isinstance(figures, dict) else enumerate(figures)
    return {k: v for key, each in items for k, v in flat(each, f"{name}.{key}").items()}
