"""An SBML model as rates, rules, constraints, events and starting values."""

from dataclasses import dataclass, field

from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression
from nsbl.equations.language.lines import Line


@dataclass
class Network:
    """A species stands for its concentration, or for its amount if it has only substance units."""

    rates: dict[str, Expression] = field(default_factory=dict)  # of each state
    # Of what follows from others at every moment, reactions too.
    rules: dict[str, Expression] = field(default_factory=dict)
    # Of the states, and of what stays as it starts.
    starts: dict[str, Expression | None] = field(default_factory=dict)
    constraints: dict[str, Expression] = field(
        default_factory=dict
    )  # by the unknown that each fixes
    sizes: list[str] = field(default_factory=list)  # the compartments
    events: list[Line] = field(default_factory=list)
    # The events that also fire at the start if they can, each with its condition as 1 or 0.
    at_start: list[tuple[Expression, Line]] = field(default_factory=list)

    @property
    def moving_parts(self) -> list[Expression]:
        parts = [*self.rules.values(), *self.rates.values(), *self.constraints.values()]
        return parts + [part for event in self.events for part in event.parts]

    @property
    def delayed(self) -> list[Expression]:
        """What stands in a delay."""
        nodes = (node for part in self.moving_parts for node in tree.walk(part))
        return [n.arguments[0] for n in nodes if isinstance(n, tree.Call) and n.function == "delay"]

    def reached(self, *expressions: Expression) -> set[str]:
        """The names that these use, at once or through the rules."""
        found = set(tree.names(*expressions))
        while more := set(tree.names(*(self.rules[n] for n in found & set(self.rules)))) - found:
            found |= more
        return found
