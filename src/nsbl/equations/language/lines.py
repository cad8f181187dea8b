"""A line of a model: an equation, a helper or an event, for one index or for a range."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression
from nsbl.equations.language.printing import to_text


@dataclass(frozen=True)
class Library:
    """A call of `candidates`, `discover` or `curve`. In the tree it is a name no user can write."""

    placeholder: str
    arguments: tuple[Expression, ...]
    degree: int
    function: str
    # In one copy of an indexed line: the call as written, and what its names stand for here.
    template: "Library | None" = None
    indexed: tuple[tuple[str, Expression], ...] = ()


class Loop(NamedTuple):
    """`for index in first..last`, ends included."""

    name: str
    first: int
    last: int


@dataclass(frozen=True)
class Line:
    """`left = right`; or, if it has jumps, `when left < right: state = value, ...`."""

    left: Expression
    right: Expression
    place: str = ""
    libraries: tuple[Library, ...] = ()
    relation: str = "="
    jumps: tuple[tuple[Expression, Expression], ...] = ()
    loops: tuple[Loop, ...] = ()

    @property
    def parts(self) -> list[Expression]:
        return [self.left, self.right, *(side for jump in self.jumps for side in jump)]

    @property
    def gap(self) -> Expression:
        """Above zero where the condition holds."""
        above, below = (self.left, self.right) if ">" in self.relation else (self.right, self.left)
        return tree.add(above, tree.negate(below))

    @property
    def ranges(self) -> str:
        return " ".join(f"for {name} in {first}..{last}" for name, first, last in self.loops)

    def mapped(self, change: Callable[[Expression], Expression]) -> "Line":
        jumps = tuple((change(state), change(value)) for state, value in self.jumps)
        return replace(self, left=change(self.left), right=change(self.right), jumps=jumps)

    def substituted(self, values: Mapping[str, Expression]) -> "Line":
        return self.mapped(partial(tree.substitute, values=values))

    def text(self, digits: int | None = None) -> str:
        """As the parser reads it back."""
        left, right, *sides = (to_text(part, digits) for part in self.parts)
        text = f"{left} {self.relation} {right}"
        if jumps := [f"{a} = {b}" for a, b in zip(sides[::2], sides[1::2], strict=True)]:
            text = f"when {text}: {', '.join(jumps)}"
        return f"{text} {self.ranges}".rstrip()
