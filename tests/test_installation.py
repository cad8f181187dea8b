"""What is installed, and what of it a fit loads."""

import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import EXAMPLES, ROOT


@pytest.mark.parametrize(("machine", "is_allowed"), [("x86_64", False), ("arm64", True)])
def test_an_intel_mac_gets_an_llvmlite_that_has_a_wheel(machine, is_allowed):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    bounds = [
        wanted.specifier
        for wanted in map(Requirement, project["dependencies"])
        if wanted.name == "llvmlite" and (not wanted.marker or wanted.marker.evaluate(mac))
    ]
    assert all("0.45.1" in bound for bound in bounds)
    assert all("0.46.0" in bound for bound in bounds) == is_allowed


def test_a_plain_fit_loads_no_library_that_it_does_not_use():
    path = str(EXAMPLES / "airfoil" / "airfoil.toml")
    code = f"import sys, nsbl; nsbl.fit(nsbl.load({path!r})); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    heavy = {"matplotlib", "pandas", "scipy.optimize", "scipy.signal", "scipy.stats", "sympy"}
    assert not heavy & set(done.stdout.split())
