"""Segments, slices, checkpoints and lost workers change no result."""

import os
import signal
from contextlib import closing

import distributed
import numpy as np
import pytest
from pytest import approx

from bessd_sim.replays import case, checkpoints, slices, workers
from bessd_sim.replays.wear import cycles_by_depth
from tests.study.commands import FCR, flat, sim, waves_hz, write_grid
from tests.support import write_site

VARY = "--vary", "services.0.capacity_kw=100,300"


@pytest.fixture
def given(tmp_path):
    return "-c", write_site(tmp_path, FCR), write_grid(tmp_path, waves_hz(1200)), "--json"


@pytest.fixture
def whole(given, monkeypatch):
    """The result in one segment. After it, segments are short."""
    figures = sim("sweep", *given, *VARY).json
    monkeypatch.setattr(case, "LEAST_SEGMENT_CYCLES", 200)
    return {key: approx(x) if isinstance(x, float) else x for key, x in flat(figures).items()}


@pytest.mark.long
def test_an_interrupted_sweep_goes_on_where_it_was(given, whole, monkeypatch):
    add, segments = checkpoints.Checkpoints.add, []

    def interrupting(self, *segment):
        add(self, *segment)
        segments.append(segment[:3])
        if len(segments) == 6:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints.Checkpoints, "add", interrupting)
    assert "interrupted at" in sim("sweep", *given, *VARY).err
    done = sim("sweep", *given, *VARY)
    assert "resuming: 50%" in done.err and flat(done.json) == whole
    assert len(segments) == len(set(segments)) == 12
    assert "resuming" not in sim("sweep", *given, *VARY).err


@pytest.mark.long
def test_a_dask_cluster_that_loses_a_worker_loses_no_result(given, whole, monkeypatch):
    add, killed = checkpoints.Checkpoints.add, []
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, silence_logs=50, **options) as cluster:

        def killing(self, *segment):
            if not killed:
                killed.append(cluster.workers[0].pid)
                os.kill(killed[0], signal.SIGKILL)
            add(self, *segment)

        monkeypatch.setattr(checkpoints.Checkpoints, "add", killing)
        done = sim("sweep", *given, *VARY, "--scheduler", cluster.scheduler_address)
    assert killed and flat(done.json) == whole


def test_a_pool_goes_on_after_one_of_its_processes_is_killed():
    with closing(workers.Processes(1)) as pool:
        with pytest.raises(workers.WorkerLostError):
            pool.result(pool.submit(os._exit, 1))
        assert pool.result(pool.submit(abs, -3)) == 3


@pytest.mark.parametrize(("drift_hz", "agreed"), [(0.3, 2), (0.001, 0)])
@pytest.mark.long
def test_slices_count_only_from_where_they_agree(tmp_path, monkeypatch, drift_hz, agreed):
    """A battery that is filled now and then forgets where it began. One that never is does not."""
    droop = {"kind": "frequency_droop", "kw_per_hz": 2000, "deadband_hz": 0}
    small = {"battery.capacity": [{"current_a": 0, "ah": 30}], "services": [droop]}
    t_s = np.arange(4801)
    grid = write_grid(tmp_path, 50 + drift_hz * (0.3 + np.sin(t_s / 90)))
    given = "replay", "-c", write_site(tmp_path, FCR | small), grid, "--json"
    in_order = sim(*given, "--workers", 1).json
    monkeypatch.setattr(case, "LEAST_SEGMENT_CYCLES", 200)
    monkeypatch.setattr(slices, "LEAST_SLICE_S", 1000)
    monkeypatch.setattr(slices, "LEAD_IN_S", 200)
    done = sim(*given, "--workers", 3)
    assert f"whose states agreed at {agreed} of 2 join(s)" in done.err
    for name in ("cycles", "tde_kwh", "tce_kwh", "soc_end_pct", "equivalent_full_cycles"):
        assert done.json[name] == approx(in_order[name], rel=0.005)


def test_the_rainflow_count_is_that_of_the_standards_example():
    """ASTM E1049, figure 6: ranges of 3, 4, 6, 8 and 9 count 0.5, 1.5, 0.5, 1 and 0.5."""
    socs_pct = 50 + 4.9 * np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2])
    assert cycles_by_depth(socs_pct) == [0, 0, 0, 0, 2, 0.5, 1, 0.5, 0, 0]
