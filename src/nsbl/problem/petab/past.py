"""SBML's past before the start, in which an initial assignment follows the time.

nsbl holds each state at its start there. Where that differs, the formula is written out.
"""

from dataclasses import replace

from nsbl.equations.helpers import definitions
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Call, Expression, Name
from nsbl.equations.language.lines import Line
from nsbl.errors import InputError
from nsbl.problem.petab.mathematics import CLOCK, chosen, less
from nsbl.problem.petab.network import Network


def put_in_the_past(network: Network, place: str) -> None:
    starts = {name: start for name, start in network.starts.items() if start}
    if not network.delayed and not any(tree.calls(start, "delay") for start in starts.values()):
        return
    before = Network(rules=network.rules | starts)
    timed = {name for name in starts if CLOCK in before.reached(Name(name))}
    # A plain start keeps its name, since a table may give it another value.
    formulas = {
        n: x
        for n, x in before.rules.items()
        if n not in starts or n in timed or tree.calls(x, "delay")
    }
    meanings = definitions({n: Line(Name(n), x, f"{place}, {n}") for n, x in formulas.items()}, {})

    def by_time_alone(node: Expression) -> Expression:
        node = tree.rebuilt(node, list(map(by_time_alone, tree.children(node))))
        match node:
            case Call("delay", (value, length)):
                return tree.substitute(value, {CLOCK: tree.add(Name(CLOCK), tree.negate(length))})
        return node

    def early(expression: Expression) -> Expression:
        """Its value at a time that is not after the start."""
        return by_time_alone(tree.substitute(expression, meanings))

    def changed(node: Expression) -> Expression:
        match node:
            case Call("delay", (value, length)) if timed & network.reached(value):
                if set(network.rates).isdisjoint(tree.names(formula := early(node))):
                    inner = tree.call("delay", changed(value), length)
                    return chosen(less(Name(CLOCK), length), formula, inner)
                fault = (
                    "a delay cannot mix states that start from a formula in the time with others"
                )
                raise InputError(place, fault, "Give each state a delay of its own.")
        return tree.rebuilt(node, list(map(changed, tree.children(node))))

    network.starts |= {
        name: early(start)
        for name, start in starts.items()
        if before.reached(start) & set(formulas) or name in formulas
    }
    network.at_start = [
        (early(truth), replace(event, jumps=tuple((x, early(value)) for x, value in event.jumps)))
        for truth, event in network.at_start
    ]
    for group in (network.rules, network.rates, network.constraints):
        group |= {name: changed(value) for name, value in group.items()}
    network.events = [event.mapped(changed) for event in network.events]
