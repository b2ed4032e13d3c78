"""Interpolation, windows, and the options that commands share."""

import dataclasses
import subprocess
import sys
import tracemalloc
from datetime import UTC, datetime
from typing import Annotated

import numpy as np
import pytest
import typer
from numpy import nan
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from bessd.analysis.reader import Hints, Recording
from bessd.cli.reading import with_hints
from bessd.errors import InputError

# A row a minute from 23:00 to 00:59, rising by 1 mHz a second.
T_S = np.arange(120) * 60.0
NIGHT = Recording(T_S, 46 + T_S / 1000, start=datetime(2019, 8, 9, 23, tzinfo=UTC))


def test_values_are_linear_between_samples_and_lost_outside_them():
    recording = Recording([0, 2, 3], [50, 49, 49.5], [1, 1.1, 0.9])
    frequency_hz, voltage_pu = recording.at(np.array([-0.1, 0.5, 2.5, 3, 3.1]))
    assert_allclose(frequency_hz, [nan, 49.75, 49.25, 49.5, nan])
    assert_allclose(voltage_pu, [nan, 1.025, 1, 0.9, nan])
    assert (recording.samples, recording.duration_s) == (3, 3)


def test_with_no_voltage_the_grid_is_at_nominal():
    assert NIGHT.at(np.array([0, 90]))[1].tolist() == [1, 1]


def test_rounding_does_not_lose_a_sample_beside_a_dropout():
    recording = Recording([0, 0.3, 0.6, 0.9], [50, 49, nan, 51])
    assert recording.at(np.array([3 * 0.1, 3 * 0.3]))[0].tolist() == [49, 51]


def test_a_lookup_copies_nothing_of_the_whole_recording():
    recording = Recording(np.arange(1e6), np.full(1_000_000, 50.0))
    tracemalloc.start()
    recording.at(np.arange(100.0))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 500_000  # less than a byte for each sample


@pytest.mark.parametrize("t_s", [[1, 2], [0, 0], [0, 1, 2]])
def test_times_must_rise_from_zero_and_match_the_values(t_s):
    with pytest.raises(ValueError):
        Recording(t_s, [50, 50])


@pytest.mark.parametrize(
    ("bounds", "from_s", "to_s", "samples"),
    [
        (("23:30", "00:30"), 1800, 5400, 61),
        (("11:30:30 PM", None, 45), 1830, 1875, 1),
        (("2019-08-10 00:10", "2019-08-10T02:20:00+02:00"), 4200, 4800, 11),
        (("10/08/2019 00:10",), 4200, 7140, 50),
        (("90", "300"), 90, 300, 4),
        ((None, "23:01"), 0, 60, 2),
        (("00:00", "01:00"), 3600, 7140, 60),
        ((None, None, 7200), 0, 7140, 120),
    ],
)
def test_a_window_is_given_as_users_type_it(bounds, from_s, to_s, samples):
    window = NIGHT.window(*bounds)
    assert (window.duration_s, window.samples) == (to_s - from_s, samples)
    assert (window.start - NIGHT.start).total_seconds() == from_s
    assert_allclose(window.frequency_hz, 46 + (from_s + window.t_s) / 1000)


def test_a_window_that_opens_in_a_dropout_stays_lost():
    window = Recording([0, 1, 2, 3], [50, nan, 50, 50]).window("1.5")
    assert_allclose(window.at(np.array([0, 0.4, 0.5]))[0], [nan, nan, 50])


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (("12:00",), "outside the recording, which runs from 2019-08-09 23:00:00 to 2019-08-10"),
        (("23:30", "01:01"), "'01:01' is outside"),
        (("-5",), "'-5' is outside"),
        (("00:30", None, 3600), "3600 s from 2019-08-10 00:30:00 is outside"),
        (("23:30", "23:10"), "must end after its start"),
        ((None, None, nan), "must end after its start"),
        (("noon",), "'noon' is not a time"),
        (("23:30", "23:40", 5), "not both"),
    ],
)
def test_a_bad_window_says_why(bounds, message):
    with pytest.raises(InputError, match=message):
        NIGHT.window(*bounds)


def test_a_recording_with_no_clock_asks_for_seconds():
    with pytest.raises(InputError, match="give seconds"):
        Recording([0, 1], [50, 50]).window("12:00")


def test_a_command_gets_every_hint_from_its_options():
    app, seen = typer.Typer(), []

    @app.command()
    @with_hints
    def command(file: str, hints: "Hints", gain: Annotated[float, typer.Option()] = 1) -> None:
        seen.append((file, gain, hints))

    flags = (
        "--time-column a --frequency-column b --voltage-column c --date-order day-first "
        "--time-unit ms --timezone UTC --frequency-unit mhz --voltage-nominal 400 "
        "--sample-period 0.1 --max-gap 3 --time-marks end"
    )
    CliRunner().invoke(app, ["x.csv"])
    CliRunner().invoke(app, ["x.csv", "--gain", "8", *flags.split()])
    every = Hints("a", "b", "c", "day-first", "ms", "UTC", "mhz", 400, 0.1, 3, "end")
    assert seen == [("x.csv", 1, Hints()), ("x.csv", 8, every)]
    assert None not in dataclasses.astuple(
        every.with_options("load", ["unit=MW", "positive=import"])
    )


def test_the_options_load_no_analysis_code():
    code = "import sys, bessd.cli.reading; print({'pandas', 'bessd.analysis'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
