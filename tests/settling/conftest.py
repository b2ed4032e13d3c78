import pytest

from tests.settling.recorded import eventful


@pytest.fixture(scope="package")
def plant(tmp_path_factory):
    return eventful(tmp_path_factory.mktemp("state"))
