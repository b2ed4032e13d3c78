import re

import pytest

from bessd.commissioning.starter import starter_files
from bessd.config import services
from bessd.config.json_schema import meanings
from tests.deploy.tables import OTHERS, PAGES, SCHEMAS, TABLE, renewed
from tests.support import ROOT


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_are_those_of_the_code(page):
    text = page.read_text("utf-8")
    assert TABLE.search(text)
    assert text == renewed(text), "run: python -m tests.deploy.tables"


def test_every_group_of_keys_has_its_table():
    """But for the services, which have a page of their own."""
    tables = {name for page in PAGES for name in TABLE.findall(page.read_text("utf-8"))}
    assert set(meanings()) - set(vars(services)) == tables - OTHERS.keys()


def test_no_meaning_outlives_its_key():
    for name, keys in meanings().items():
        if name in SCHEMAS:
            assert set(keys) <= set(SCHEMAS[name]["properties"]), name


def test_the_installation_names_only_files_that_init_writes():
    pages = "".join(
        (ROOT / "docs/guides" / name).read_text() for name in ("install.md", "monitoring.md")
    )
    named = set(re.findall(r"/etc/bessd/([\w/.-]*\w)", pages)) - {"token"}
    assert len(named) > 3
    for name in named:
        assert any(path == name or path.startswith(f"{name}/") for path in starter_files()), name
