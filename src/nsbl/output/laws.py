"""The summary's entries for each `curve` and each `discover`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.laws.learning import FoundLaws
from nsbl.arrays import Floats
from nsbl.equations.language.printing import to_text
from nsbl.equations.laws import Law, Site
from nsbl.equations.splines import BEYOND_RAMPS
from nsbl.inference.selection.stepwise import form_of
from nsbl.likelihood.dictionary import Dictionary
from nsbl.likelihood.tracing import evaluated

_POINTS, _MARGIN = 100, 10  # steps across the measured range, and beyond each end
_MOST_DRAWS = 2000  # which put the ends of a band within a twentieth of an sd
# A curve with kinks may have smaller ones, which a ramp rounds off. Its band allows for that: two
# sds of a twelfth of the ramp's change of slope times its width.
_UNSEEN_KINK = 2 / 12
_LISTED, _SERIOUS = 0.01, 0.2  # a rival's probability, to be shown and to be warned of
_APART = 0.1  # of the law's range on the record: two laws that differ by this much have parted
_REACH = 3  # times the measured range, on each side: how far two laws are followed


def entries(
    fitted: FittedModel, draws: Floats, found: FoundLaws, table: Mapping[str, Any]
) -> dict[str, Any]:
    """Also lowers each discovered term's probability in the `table`, to that of its laws."""
    sites = fitted.written.sites
    values, laws = dict(zip(fitted.written.parameter_names, fitted.estimate, strict=False)), []
    for index, site in ((k, site) for k, site in enumerate(sites) if not site.is_curve):
        shares = [(own[index], share) for own, share in found.rivals]
        rivals = _distinct(site.law_at(values), shares, fitted.arguments[index])
        laws.append(_discovered(site, rivals, fitted.arguments[index]))
        for term, (name, *_) in zip(site.law, site.names, strict=True):
            share = sum(share for law, share in rivals if term.form in form_of(law))
            table[name]["probability"] = min(table[name]["probability"], share)
    resembles = {
        site.name: [
            {"expression": site.text_of(law)}
            for law, _ in _distinct(forms[0], [(form, 0.0) for form in forms], arguments)
        ]
        for site, forms, arguments in zip(sites, found.resembling, fitted.arguments, strict=True)
        if forms
    }
    return {"curves": curves(fitted, draws, resembles), "laws": laws}


def curves(
    fitted: FittedModel, draws: Floats, resembles: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """Each curve with its band, from these draws of every parameter."""
    names, entries = fitted.setup.model.parameter_names, []
    values = dict(zip(names, draws[:: -(-len(draws) // _MOST_DRAWS)].T[..., None], strict=True))
    for site, arguments in zip(fitted.written.sites, fitted.arguments, strict=True):
        if not site.is_curve:
            continue
        low, high = float(arguments.min()), float(arguments.max())
        at = low + (high - low) * np.arange(-_MARGIN, _POINTS + _MARGIN + 1) / _POINTS
        breaks = [float(np.median(values[name])) for own in site.names for name in own[1:]]
        at = np.union1d(at, breaks)
        table = evaluated(site.function, values | {"v0": at}) + 0 * at
        mean, ends = table.mean(axis=0), np.quantile(table, [0.025, 0.975], axis=0)
        ramps = [term.sd for term in site.law if term.sd][:-BEYOND_RAMPS] or [0.0]
        hidden = _UNSEEN_KINK * (high - low) * ramps[0] / len(ramps) * bool(breaks)
        bands = (mean + [[-1], [1]] * np.hypot(ends - mean, hidden)).T.tolist()
        points = zip(at, mean, bands, strict=True)
        entries.append(
            {
                "name": site.name,
                "argument": to_text(site.library.arguments[0]),
                "range": [low, high],
                "points": [{"at": x, "mean": mean, "interval": band} for x, mean, band in points],
                "breaks": sorted(breaks),
                "resembles": resembles.get(site.name, []),
            }
        )
    return entries


def _distinct(
    first: Law, others: Sequence[tuple[Law, float]], arguments: Floats
) -> list[tuple[Law, float]]:
    """The laws with their probabilities. Those of one form, or that never part, count as one."""
    shares = {first: 0.0}
    for law, share in others:
        same = (
            k for k in shares if form_of(k) == form_of(law) or not _agreement(k, law, arguments)
        )
        key = next(same, law)
        shares[key] = shares.get(key, 0.0) + share
    return list(shares.items())


def _discovered(site: Site, laws: Sequence[tuple[Law, float]], arguments: Floats) -> dict[str, Any]:
    """The first of these laws, and its rivals with the ranges in which they agree with it."""
    names, (law, probability) = list(map(to_text, site.library.arguments)), laws[0]
    return {
        "place": site.name,
        "expression": site.text_of(law),
        "probability": probability,
        "ranges": dict(zip(names, np.quantile(arguments, [0, 1], 0).T.tolist(), strict=True)),
        "rivals": [
            {
                "expression": site.text_of(rival),
                "probability": share,
                "agrees": {names[k]: ends for k, ends in _agreement(law, rival, arguments).items()},
            }
            for rival, share in sorted(laws[1:], key=lambda pair: -pair[1])
            if share >= _LISTED
        ],
    }


def _agreement(law: Law, rival: Law, arguments: Floats) -> dict[int, list[float | None]]:
    """For each argument along which they part, from where to where they agree.

    The other arguments are at their medians. An end that is None was not reached.
    """

    def value(law: Law, points: Floats) -> Floats:
        terms = (Dictionary(points).values(term) * (term.coefficient or 0.0) for term in law)
        return sum(terms, np.zeros(len(points)))

    values, line = [value(own, arguments) for own in (law, rival)], np.zeros(1 + arguments.shape[1])
    allowed, found = _APART * max(map(np.ptp, values)), dict[int, list[float | None]]()
    if np.std(gap := values[0] - values[1]) > allowed:  # then the user's own terms make that up
        line = np.linalg.lstsq(np.c_[np.ones(len(gap)), arguments], gap)[0]
    for column in range(arguments.shape[1]):
        ends: list[float | None] = []
        for side in (-1, 1):
            points = np.tile(np.median(arguments, axis=0), (400, 1))
            points[:, column] += (
                side * np.linspace(0, 1 + _REACH, 400) * np.ptp(arguments[:, column])
            )
            gap = value(law, points) - value(rival, points) - line[0] - points @ line[1:]
            has_parted = np.abs(gap) > allowed
            ends.append(float(points[np.argmax(has_parted), column]) if has_parted.any() else None)
        found |= {column: ends} if ends != [None, None] else {}
    return found


def check_rivals(entries: Sequence[Mapping[str, Any]]) -> Iterator[Finding]:
    """Warn of each law that has a serious rival."""
    for entry in entries:
        for rival in (r for r in entry["rivals"][:1] if r["probability"] >= _SERIOUS):
            ends = [
                f"{name} is {word} {end:.3g}"
                for name, both in rival["agrees"].items()
                for word, end in zip(("below", "above"), both, strict=True)
                if end is not None
            ]
            yield Finding(
                "laws-inseparable",
                f"For {entry['place']} the record cannot tell {entry['expression']} "
                f"({entry['probability']:.0%}) from {rival['expression']} "
                f"({rival['probability']:.0%}). They part where {' or '.join(ends)}.",
                "The intervals and bands are those of the first alone. A longer record, or one "
                "that goes where they part, can choose.",
            )
