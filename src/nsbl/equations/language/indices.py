"""Writing an indexed line out once for each index."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from nsbl import limits
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number
from nsbl.equations.language.lines import Library, Line
from nsbl.equations.language.parser import NAME, parse_indices
from nsbl.equations.language.printing import to_text
from nsbl.errors import InputError

_INDEXED = re.compile(r"([^<\[]+)\[(.*)\](.*)")


def unrolled(lines: Sequence[Line]) -> list[Line]:
    """One line for each index. Each copy of a library has a placeholder of its own."""
    copies: list[Line] = []
    for line in lines:
        count = math.prod(last - first + 1 for _, first, last in line.loops)
        if line.loops and len(copies) + count > limits.LINES:
            fault = f"with its {count} indices, the model has more than {limits.LINES} lines"
            raise InputError(line.place, fault, "Use a coarser grid.")
        for values in itertools.product(*(range(a, b + 1) for _, a, b in line.loops)):
            indices = {loop.name: value for loop, value in zip(line.loops, values, strict=True)}
            copies.append(at_indices(line, indices))
    return copies


def at_indices(line: Line, indices: Mapping[str, int]) -> Line:
    """The line for these values of its indices."""
    at = ", ".join(f"{name} = {value}" for name, value in indices.items())
    place = f"{line.place}, at {at}" if indices else line.place
    arguments = [argument for library in line.libraries for argument in library.arguments]
    values: dict[str, Expression] = {name: Number(float(i)) for name, i in indices.items()}
    try:
        names = tree.names(*line.parts, *arguments)
        values |= {n: _element(n, values, place) for n in names if _INDEXED.fullmatch(n)}
        if not indices:
            return line.substituted(values) if values else line
        libraries = tuple(_copy(library, values, at) for library in line.libraries)
        for old, new in zip(line.libraries, libraries, strict=True):
            values[old.placeholder] = Name(new.placeholder)
        return replace(line.substituted(values), place=place, libraries=libraries, loops=())
    except ArithmeticError as error:
        raise InputError(place, str(error), "Check the range of the index.") from None


def _copy(library: Library, values: Mapping[str, Expression], at: str) -> Library:
    return replace(
        library,
        placeholder=f"{library.placeholder[:-1]}, {at}>",
        arguments=tuple(tree.substitute(argument, values) for argument in library.arguments),
        template=library,
        indexed=tuple(values.items()),
    )


def _element(name: str, indices: Mapping[str, Expression], place: str) -> Name:
    head, inside, tail = _split(name)
    values = [tree.substitute(index, indices) for index in parse_indices(inside, place)]
    for value in values:
        if not isinstance(value, Number) or not value.value.is_integer():
            remedy = "Use whole numbers, and an index that the line declares: ... for i in 1..20."
            remedy += f" In a map, write next({head})." * inside.endswith("+1")
            fault = f"the index {to_text(value)} of {name} is not a whole number"
            raise InputError(place, fault, remedy)
    return Name(f"{head}[{','.join(to_text(tree.add(value)) for value in values)}]{tail}")


def _split(name: str) -> tuple[str, str, str]:
    match = _INDEXED.fullmatch(name)
    return (match[1], match[2], match[3]) if match else (name, "", "")


def matching(pattern: str, names: Collection[str]) -> Iterator[tuple[str, dict[str, int]]]:
    """The names that `T[i]` or `T[i,0]'` stands for, each with the values of its indices."""
    head, inside, tail = _split("".join(pattern.split()))
    wanted = inside.split(",")
    for name in names:
        own_head, own, own_tail = _split(name)
        if inside and (own_head, own_tail, own.count(",")) == (head, tail, inside.count(",")):
            pairs = list(zip(wanted, own.split(","), strict=True))
            indices = {index: int(value) for index, value in pairs if re.fullmatch(NAME, index)}
            if all(str(indices.get(index, index)) == value for index, value in pairs):
                yield name, indices


def siblings(name: str, names: Collection[str]) -> list[str]:
    """The names that differ from this one by their indices alone, in the order of those."""
    head, inside, _ = _split(name)
    found = {
        tuple(map(int, own.split(","))): f"{head}[{own}]"
        for own_head, own, _ in map(_split, names)
        if inside and own and own_head == head
    }
    return [found[indices] for indices in sorted(found)]
