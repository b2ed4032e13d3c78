import pytest

from tests.evidence.recorded import eventful


@pytest.fixture(scope="package")
def plant(tmp_path_factory):
    return eventful(tmp_path_factory.mktemp("state"))
