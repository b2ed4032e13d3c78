import gc
import uuid

import pytest
from hypothesis import HealthCheck, settings

from bessd.config.site import load_site
from tests.support import REFERENCE

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
gc.set_threshold(20_000)  # from the first import on


def pytest_collection_finish():
    """The collector need not go through every library and test again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def site():
    return load_site(REFERENCE)


@pytest.fixture(autouse=True)
def private_state(tmp_path_factory, monkeypatch):
    """Keep what a test starts out of the user's own state directory and cache."""
    shared = tmp_path_factory.getbasetemp()
    own = shared / "private" / uuid.uuid4().hex  # made only by the few tests that need it
    monkeypatch.setenv("MPLCONFIGDIR", str(shared / "matplotlib"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(own / "cache"))
    monkeypatch.setenv("STATE_DIRECTORY", str(own / "state"))
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
