"""The site and the hour of grid history that the benchmarks share."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bessd.analysis.reader import Hints, Recording, read_recording
from bessd.config.site import Site

SWING_PERIOD_S = 600


def reference_data() -> dict[str, Any]:
    data: dict[str, Any] = yaml.safe_load(
        files("bessd.config").joinpath("reference.yaml").read_text()
    )
    return data


def reference_site(**control: object) -> Site:
    data = reference_data()
    return Site.model_validate(data | {"control": data["control"] | control})


def an_hour(swing_pu: float = 0.0) -> tuple[Recording, str]:
    """The hour of the Iberian split if the real data is at hand, with a synthetic voltage."""
    path = Path(os.environ.get("BESSD_TEST_DATA", ""), "frequency", "ce-2025-04-28.csv")
    t_s = np.arange(3601.0)
    if path.is_file():
        hour = read_recording([path], 50, Hints(), lambda _: None).window("12:00", "13:00")
        frequency_hz, label = hour.at(t_s)[0], "the real hour"
    else:
        frequency_hz = 50 + 0.06 * np.sin(t_s / 170) + 0.04 * np.sin(t_s / 23)
        label = "a synthetic hour"
    voltage_pu = 1 + swing_pu * np.sin(2 * np.pi * t_s / SWING_PERIOD_S)
    return Recording(t_s, frequency_hz, voltage_pu), label
