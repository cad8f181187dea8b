import re
from pathlib import Path

import nsbl
from tests.support import ROOT


def test_imports_run_one_way_in_the_documented_order():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    order = re.findall(r"`(\w+)`", "".join(rows))
    source = Path(nsbl.__file__).parent
    assert set(order) == {path.parent.name for path in source.glob("*/__init__.py")}
    for rank, package in enumerate(order):
        for path in (source / package).rglob("*.py"):
            used = set(re.findall(r"from nsbl\.(\w+)", path.read_text()))
            assert not used & set(order[rank + 1 :]), path
