"""The paper's six cases: their priors, Newton's starting points and the optima that it reports."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nsbl
from nsbl.problem.setup import FitSetup
from nsbl.problem.specification import Specification

EXAMPLE = Path(nsbl.__file__).parent / "examples" / "airfoil" / "airfoil.toml"
TRUTH = {"B": 0.2, "e1": -1.25, "e2": -1.0, "e3": 100.0, "e4": -500.0, "sigma": 0.002}
TRUTH |= {"e5": 0.0, "e6": 0.0}

_E3, _E4 = "uniform(-250, 250)", "uniform(-600, 0)"
_CORNERS = ((-20, -20), (-5, -20), (-20, -5), (-5, -5))


@dataclass(frozen=True)
class Case:
    terms: tuple[str, ...]
    others: dict[str, str | float]  # the rest of e3 to e6: a prior, or 0 for a term left out
    starts: tuple[tuple[float, ...], ...]
    reported: tuple[float, ...]  # the paper's best log alpha

    @property
    def name(self) -> str:
        return "_".join(self.terms)

    def setup(self, data: Any = None) -> FitSetup:
        """The example has the priors of B, e1, e2 and sigma, which all cases share."""
        document = tomllib.loads(EXAMPLE.read_text(encoding="utf-8"))
        document["parameters"] |= self.others
        if data is not None:
            document["data"]["file"] = data
        return FitSetup(Specification(document, EXAMPLE.parent))


CASES = {
    case.name: case
    for case in (
        Case(("e3",), {"e4": _E4, "e5": 0, "e6": 0}, ((-20,), (-10,), (0,)), (-9.1,)),
        Case(("e5",), {"e3": _E3, "e4": _E4, "e6": 0}, ((-15,), (-5,), (5,)), (0.0,)),
        Case(("e3", "e4"), {"e5": 0, "e6": 0}, _CORNERS, (-9.1, -12.4)),
        Case(("e3", "e5"), {"e4": _E4, "e6": 0}, _CORNERS, (-9.1, 0.0)),
        Case(("e5", "e6"), {"e3": _E3, "e4": "uniform(-10000, 0)"}, _CORNERS, (0.0, -20.5)),
        Case(
            ("e3", "e4", "e5", "e6"),
            {},
            ((-20, -20, -20, -20), (-20, -20, -5, -5), (-5, -5, -20, -20), (-5, -5, -5, -5)),
            (-9.1, -12.4, 0.0, 0.0),
        ),
    )
}
