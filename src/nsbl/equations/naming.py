"""Every name means exactly one thing, and everything that is declared is used."""

import re
from collections.abc import Collection, Mapping, Sequence

from nsbl.equations.language.indices import siblings
from nsbl.equations.language.lines import Line
from nsbl.equations.language.parser import DECLARED_NAME
from nsbl.equations.model import TIME, is_noise
from nsbl.equations.structure import line_names
from nsbl.errors import InputError, suggest


def check_distinct(groups: Mapping[str, Collection[str]]) -> None:
    """`groups` maps a part of the problem file to the names that it declares."""
    owners: dict[str, str] = {}
    for owner, names in groups.items():
        for name in names:
            if not re.fullmatch(DECLARED_NAME, name):
                remedy = "Use letters, digits and _, and start with a letter."
                raise InputError(owner, f'"{name}" cannot be a name', remedy)
            if name in (TIME, "pi") or is_noise(name):
                fault = f'"{name}" is reserved (t is time, pi is 3.14..., xi is white noise)'
                raise InputError(owner, fault, "Choose another name.")
            if name in owners:
                fault = f'"{name}" is already defined by {owners[name]}'
                raise InputError(owner, fault, "Rename or remove one of the two.")
            owners[name] = owner


def check_declared(lines: Sequence[Line], declared: Collection[str]) -> None:
    for line in lines:
        for name in line_names(line):
            if name not in declared and name != TIME and not is_noise(name):
                if others := siblings(name, declared):
                    fault = f"{name} is out of range: there are {others[0]} to {others[-1]}"
                    remedy = f"Narrow the range, or give the edge a line, as in {name} = 0."
                    raise InputError(line.place, fault, remedy)
                remedy = "Add it under [parameters] or [inputs], or define it in the equations."
                fault = f'"{name}" is not declared'
                raise InputError(line.place, fault, suggest(name, declared) + remedy)


def check_used(
    groups: Mapping[str, Collection[str]], roots: Sequence[Line], helpers: Mapping[str, Line]
) -> None:
    used: set[str] = set()
    pending = list(roots)
    while pending:
        fresh = {name.rstrip("'") for name in line_names(pending.pop())} - used
        used |= fresh
        pending += [helpers[name] for name in fresh if name in helpers]
    for name, line in helpers.items():
        if name not in used and used.isdisjoint(siblings(name, helpers)):
            remedy = f"Use it or remove it. If it is a state, give it a derivative: {name}' = ..."
            raise InputError(line.place, f'the helper "{name}" is never used', remedy)
    for owner, names in groups.items():
        for name in names:
            if name not in used:
                remedy = "Use it in the equations, or remove it."
                raise InputError(f"{owner} {name}", f'"{name}" is never used', remedy)
