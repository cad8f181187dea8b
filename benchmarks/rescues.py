"""Switches off each aid of the mode search in turn, and checks that its test then fails.

    python -m benchmarks.rescues [NAME ...]

The module is also the pytest plugin that does the switching.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

import pytest

from nsbl.inference.modes.filter_search import _attempts

_SWITCH = "NSBL_WITHOUT"


def _nothing(*_: Any) -> list[Any]:
    return []


def _none(*_: Any) -> None:
    return None


def _argument(index: int) -> Callable[..., Any]:
    return lambda *arguments: arguments[index]


# The places in nsbl.inference that use the aid, what stands in for it, and the test.
RESCUES: dict[str, tuple[list[str], Callable[..., Any], str]] = {
    "mirror-images": (
        ["modes.slack.with_mirror_images", "modes.function_search.with_mirror_images"],
        _argument(1),
        "mirror_image",
    ),
    "spectral-lines": (["modes.slack.to_lines"], _nothing, "a_drive_is_told"),
    "decades": (["modes.slack.across_decades"], _nothing, "fitted_with_no_starts"),
    "hidden-starts": (["modes.slack.Loosened._hidden_starts"], _nothing, "wrong_sign"),
    "stiffened": (
        ["modes.found_modes.stiffened", "selection.comparison.stiffened"],
        _argument(1),
        "through_its_square",
    ),
    "stable-scheme": (["modes.numerics.after_search"], _none, "fitted_with_no_starts"),
    "finer-steps": (["modes.tightening.if_too_coarse"], _none, "from_one_state"),
    "direct-climb": (["modes.tightening._or_from"], _argument(2), "cling"),
    "whole-record": (
        ["modes.filter_search._attempts"],
        lambda setup: _attempts(setup)[:1],
        "excursion",
    ),
    "recentring": (
        ["modes.filter_search.recentred", "modes.slack.recentred"],
        _argument(0),
        "from_one_state",
    ),
    "hints": (
        ["modes.filter_search.hinted_parameters"],
        lambda setup: list(setup.model.parameters),
        "activation_energy",
    ),
    "trades": (["modes.twins.has_one_solution"], lambda _: True, "trade_places"),
}


@pytest.fixture(autouse=True)
def _switched_off(monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    places, stand_in, _ = RESCUES[os.environ[_SWITCH]]
    for place in places:
        monkeypatch.setattr(f"nsbl.inference.{place}", stand_in)
    yield


def main(names: list[str]) -> int:
    needless = []
    for name in names or RESCUES:
        command = [sys.executable, "-m", "pytest", "-qx", "-p", "benchmarks.rescues"]
        command += ["tests/fitting", "tests/inference/modes", "-k", RESCUES[name][2]]
        done = subprocess.run(
            command, env=os.environ | {_SWITCH: name}, capture_output=True, text=True, check=False
        )
        failed = [line.split()[1] for line in done.stdout.splitlines() if line.startswith("FAILED")]
        print(f"{name:16}{failed[0] if failed else 'no test fails'}", flush=True)
        needless += [] if failed else [name]
    return bool(needless)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
