"""A search for a class by its name finds one definition."""

import re
from collections import defaultdict

from tests.support import ROOT


def test_no_class_name_is_defined_twice_in_the_source():
    files = defaultdict(list)
    for folder in ("bessd", "simulator", "native"):
        for path in (ROOT / folder).rglob("*.py"):
            for name in re.findall(r"^ *class (\w+)[(:\[]", path.read_text("utf-8"), re.M):
                files[name].append(str(path.relative_to(ROOT)))
    assert files["Controller"] == ["bessd/api.py"]
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
