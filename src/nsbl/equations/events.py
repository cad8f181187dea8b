"""Events: `when` a condition turns true, some states jump."""

from collections.abc import Collection, Mapping

from nsbl.equations.helpers import written_out
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name
from nsbl.equations.language.lines import Line
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import TIME, Event, Model
from nsbl.errors import InputError, listing, suggest


def event_of(line: Line, meanings: Mapping[str, Expression], states: Collection[str]) -> Event:
    jumps: dict[str, Expression] = {}
    for target, value in line.jumps:
        if not isinstance(target, Name) or target.text not in states:
            name = to_text(target)
            remedy = f"{suggest(name, states)}The states are {listing(states) or 'none'}. "
            remedy += "To count or to remember something, add a state with n' = 0."
            raise InputError(line.place, f"{name} is not a state, so it cannot jump", remedy)
        if target.text in jumps:
            raise InputError(line.place, f"{target.text} jumps twice", "Keep one of the two.")
        jumps[target.text] = written_out(value, meanings, line.place)
    gap = written_out(line.gap, meanings, line.place)
    return Event(gap, tuple(jumps.items()), "=" not in line.relation, line.place)


def check_events(model: Model) -> None:
    for event in model.events:
        if model.is_map:
            remedy = "Write it into the next value, with step(...)."
            raise InputError(event.place, "a map has no time between its rows for an event", remedy)
        used = tree.names(event.gap, *(value for _, value in event.jumps))
        for name in (name for name in used if name in (*model.noises, *model.impulses)):
            remedy = "Let it act on a state, and use that."
            raise InputError(event.place, f"an event cannot depend on {name}", remedy)
        moving = {TIME, *model.states, *model.leads, *model.signals, *model.algebraic}
        if moving.isdisjoint(tree.names(event.gap)) and not model.is_imported:
            remedy = "Compare a state, an input or t with something."
            raise InputError(event.place, "this condition never changes", remedy)
