"""The report's sections for the answers of simplify, dynamics and design."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from nsbl.errors import InputError
from nsbl.output.answers import BLOCKS, Answer, Block
from nsbl.output.figures import answers as draw
from nsbl.output.report.gallery import Group
from nsbl.output.report.pictures import LARGE, Picture, picture

_MOST = 4  # figures of one kind
_TITLES = {"simplify": "A simpler model", "dynamics": "Dynamics", "design": "The next run"}


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    blocks: list[Block]
    figures: Group
    notes: list[str]


def sections(answers: Mapping[str, Answer]) -> list[Section]:
    found = []
    for name, answer in answers.items():
        try:
            blocks, notes = BLOCKS[name](answer), list(answer["notes"])
            pictures = {"simplify": _ladder, "dynamics": _dynamics, "design": _gains}[name](answer)
            found.append(Section(name, _TITLES[name], blocks, Group(list(pictures)), notes))
        except (LookupError, TypeError, ValueError, AttributeError):
            remedy = f"Pass what result.{name}() returned, or run nsbl {name} --report again."
            raise InputError("report", f"this is not an answer of {name}", remedy) from None
    return found


def _ladder(answer: Answer) -> Iterator[Picture]:
    for column in list(answer["signal"])[: _MOST * (len(answer["ladder"]) > 1)]:
        yield picture(f"Held-out error of {column}", LARGE, draw.ladder, answer, column)


def _dynamics(answer: Answer) -> Iterator[Picture]:
    states = [name for name in answer["measured"] if name not in answer["settings"]]
    positions = [state for state in states if not state.endswith("'")][:_MOST]
    for state in positions if answer.get("branches") else ():
        yield picture(f"Equilibria and cycles of {state}", LARGE, draw.branches, answer, state)
    response = answer.get("response")
    for state in positions[: _MOST // 2] if response and response["points"] else ():
        for quantity in ("amplitude", "phase"):
            caption = f"Forced response: {quantity} of {state}"
            yield picture(caption, LARGE, draw.response, response, state, quantity)
    for number, curve in enumerate(answer["backbone"][:_MOST], start=1):
        for quantity in ("frequency", "damping"):
            name = f"Backbone {number}" if len(answer["backbone"]) > 1 else "Backbone"
            yield picture(f"{name}: {quantity}", LARGE, draw.backbone, curve, quantity)


def _gains(answer: Answer) -> Iterator[Picture]:
    for setting in list(answer["runs"][0]["settings"])[:_MOST]:
        yield picture(f"Expected gain against {setting}", LARGE, draw.gains, answer, setting)
