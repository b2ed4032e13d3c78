import numpy as np
import pytest

from bessd.analysis.fit.droop import fit_droop
from bessd.analysis.reader import Recording, read_recording
from bessd.errors import InputError
from tests.support import make_site, real_data


def test_the_gain_is_the_rating_over_the_deviation_at_the_percentile():
    site = make_site({"grid.nominal_frequency_hz": 60, "converter.rating_kva": 500})
    share = np.linspace(-1, 1, 2001)
    fit = fit_droop(site, Recording(np.arange(2001.0), 60 + share / 10, 1 + share / 100), 80)
    frequency, voltage = fit.services
    assert frequency.kw_per_hz == pytest.approx(500 / 0.08, rel=2e-3)
    assert voltage.kvar_per_v == pytest.approx(500 / 160, rel=2e-3)
    assert (frequency.deadband_hz, voltage.deadband_v) == (0.01, 1)
    # The top fifth of a ramp holds 0.2 ** 2 of its area.
    assert fit.deviations[0].share_beyond == pytest.approx(0.2, abs=2e-3)
    assert fit.deviations[0].request_beyond == pytest.approx(0.04, abs=2e-3)


def test_time_counts_and_not_rows(site):
    t_s = np.append(np.arange(0, 10, 0.01), np.arange(10, 1000, 10))
    recording = Recording(t_s, np.where(t_s < 10, 49.5, 50.05))
    assert fit_droop(site, recording, 95).services[0].kw_per_hz == 720 / 0.05
    assert fit_droop(site, recording, 100).services[0].kw_per_hz == 720 / 0.5


def test_a_gap_and_a_dead_bus_count_for_nothing(site):
    t_s = np.array([0, 100, 101, 5000, 9000, 9001, 20_000])
    frequency_hz = [50.05, 50.05, 50.4, np.nan, 50.4, 49, 49]
    fit = fit_droop(site, Recording(t_s, frequency_hz, [1.01] * 5 + [0, 0]), 90)
    assert [each.served for each in fit.deviations] == [0.05, 200]
    assert fit.deviations[0].seconds.sum() == 101


def test_a_quantity_that_never_moves_gives_no_gain(site):
    fit = fit_droop(site, Recording([0, 1], [50.005, 49.995], [1, 1]), 99)
    assert len(fit.services) == 1
    assert "within the dead-band" in fit.warnings[0] and "voltage hardly" in fit.warnings[-1]
    with pytest.raises(InputError, match="no gain follows"):
        fit_droop(site, Recording([0, 1], [50, 50]), 99)


def test_a_real_recording(site):
    path = real_data("frequency/ce-2025-04-28.csv")
    cells = [line.split(";")[2] for line in path.read_text().splitlines()[1:]]
    expected_hz = np.quantile([abs(float(c.replace(",", ".")) - 50) for c in cells], 0.99)
    fit = fit_droop(site, read_recording([path], 50), 99)
    assert fit.services[0].kw_per_hz == pytest.approx(720 / expected_hz, rel=0.01)
