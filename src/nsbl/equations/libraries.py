"""Writing each `candidates`, `discover` and `curve` out as a sum with parameters of its own."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from nsbl import limits
from nsbl.equations import candidates, laws
from nsbl.equations.helpers import written_out
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Call, Expression, Name
from nsbl.equations.language.lines import Library, Line
from nsbl.equations.language.printing import to_text
from nsbl.equations.laws import Law, Site
from nsbl.equations.priors import Parameter
from nsbl.errors import InputError

_ORDER = ("candidates", "discover", "curve")  # of their parameters: a curve's are last, and unseen


@dataclass(frozen=True)
class Libraries:
    """`hosts` are the equations and readings. New parameters join `unknown`, and `fixed`."""

    lines: Sequence[Line]
    hosts: Sequence[Expression]
    labels: Sequence[str]
    meanings: Mapping[str, Expression]
    fixed: set[str]
    unknown: list[Parameter]
    is_probed: bool = False  # then a parameter is added to each copy of each law
    sums: dict[str, Expression] = field(default_factory=dict)  # with the helpers written out

    def expanded(
        self, found: Sequence[Law], taken: Collection[str], rates: Collection[str]
    ) -> tuple[dict[str, Expression], tuple[Site, ...]]:
        """The sums that are shown in place of their calls, as written; and the sites.

        No inner constant gets a name that is `taken`, and no law may depend on the `rates`.
        """
        calls: dict[Library, list[tuple[Library, Line]]] = {}
        for library, line in ((own, one) for one in self.lines for own in one.libraries):
            _check_nesting(library, self.meanings, line.place)
            calls.setdefault(library.template or library, []).append((library, line))
        shown, sites, inner_names = {}, list[Site](), laws.constant_names(taken)
        hosted = [set(tree.names(host)) for host in self.hosts]
        for library in sorted(calls, key=lambda call: _ORDER.index(call.function)):
            uses = {
                own: [i for i, names in enumerate(hosted) if own.placeholder in names]
                for own, _ in calls[library]
            }
            if not (copies := [own for own in uses if uses[own]]):
                fault = f"{library.function}(...) has no effect here"
                raise InputError(calls[library][0][1].place, fault, "Remove it.")
            # The copies of an indexed line share their terms. One far from the edges shows them.
            middle, line = next(c for c in calls[library] if c[0] is copies[len(copies) // 2])
            sums = self.sums | {middle.placeholder: Name(library.placeholder)}
            host = tree.substitute(self.hosts[uses[middle][0]], sums)
            label = self.labels[uses[middle][0]]
            label = next((name for name, own in middle.indexed if own == Name(label)), label)
            if library.function == "candidates":
                meanings = {n: tree.substitute(own, self.meanings) for n, own in middle.indexed}
                total, added = candidates.expand(
                    library, host, label, {**self.meanings, **meanings}, self.fixed, line.place
                )
            else:
                arguments = {
                    own: tuple(written_out(a, self.meanings, line.place) for a in own.arguments)
                    for own in copies
                }
                _check_arguments(library, arguments[middle], self.fixed, rates, line.place)
                name = label
                if library.function == "curve":
                    name = _curve_name(library, line, sites)
                law = found[len(sites)] if found else laws.first_law(library)
                places = tuple(self.labels[i] for own in copies for i in uses[own])
                site = Site(library, name, tuple(arguments.values()), places, law, ())
                site, added = laws.declared(site, host, inner_names, self.fixed)
                sites.append(site)
                total = site.value
            if library.function == "candidates" or (found and library.function == "discover"):
                shown[library.placeholder] = total
            for index, own in enumerate(copies):
                copy = tree.substitute(total, dict(own.indexed))
                if self.is_probed and library.function != "candidates":
                    added.append(Parameter(laws.probe_of(len(sites) - 1, index), "free", "free"))
                    copy = tree.add(copy, Name(added[-1].name))
                self.sums[own.placeholder] = written_out(copy, self.meanings, line.place)
            self.unknown.extend(added)
            self.fixed.update(parameter.name for parameter in added)
            check_questionable_count(self.unknown)
        check_questionable_count(self.unknown)
        return shown, tuple(sites)


def check_questionable_count(parameters: Sequence[Parameter]) -> None:
    if sum(parameter.is_questionable for parameter in parameters) > limits.QUESTIONABLE:
        fault = f"there are more than {limits.QUESTIONABLE} questionable terms"
        raise InputError("[parameters]", fault, "Offer fewer; about 50 is a practical most.")


def _check_nesting(library: Library, meanings: Mapping[str, Expression], place: str) -> None:
    arguments = (written_out(argument, meanings, place) for argument in library.arguments)
    if any(name.startswith("<[") for name in tree.names(*arguments)):
        fault = f"{library.function}(...) holds another candidates, discover or curve"
        raise InputError(place, fault, "Give it states, inputs, t, or expressions of them.")


def _check_arguments(
    library: Library,
    arguments: Sequence[Expression],
    fixed: Collection[str],
    rates: Collection[str],
    place: str,
) -> None:
    for written, argument in zip(library.arguments, arguments, strict=True):
        remedy = "Give it states, inputs, t, or expressions of them."
        for name in set(tree.names(argument)) & set(rates):
            raise InputError(place, f"{library.function}(...) cannot depend on {name}", remedy)
        if set(tree.names(argument)) <= set(fixed):
            fault = f"the argument {to_text(written)} of {library.function}(...) never changes"
            raise InputError(place, fault, f"{remedy} A constant term is always tried.")


def _curve_name(library: Library, line: Line, others: Sequence[Site]) -> str:
    """Its helper's, if it is alone in one, or else its text."""
    is_alone = line.right == Name(library.placeholder)
    if is_alone and isinstance(line.left, Name) and not line.left.text.endswith("'"):
        return line.left.text
    text = to_text(Call("curve", library.arguments))
    count = sum(site.name == text or site.name.startswith(f"{text} ") for site in others)
    return f"{text} {count + 1}" if count else text
