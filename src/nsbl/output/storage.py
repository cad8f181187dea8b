"""result.nc: netCDF in ArviZ's layout, with numbers and JSON only: opening it runs no code."""

import io
import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from pydantic import TypeAdapter

from nsbl.analysis.fitted_model import FittedModel
from nsbl.arrays import Floats
from nsbl.data.formats.hdf5 import self_contained
from nsbl.data.record import Record
from nsbl.equations.build import Imported
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.equations.laws import Law
from nsbl.equations.model import Model
from nsbl.errors import InputError, listing
from nsbl.inference.evidence.closed_form import Evidence, Hyperprior
from nsbl.inference.evidence.newton import Iterates, Optimum
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.likelihood.filter import Starts
from nsbl.likelihood.scheme import FILTERS, INTEGRATORS, Scheme
from nsbl.output.contents import Analysis, Contents
from nsbl.output.document import plain_document, scipy_priors, with_scipy_priors
from nsbl.output.pointwise import Pointwise, pointwise
from nsbl.output.stored_arrays import StoredArrays, require
from nsbl.output.summary import FORMAT, as_plain_json
from nsbl.problem.setup import FitSetup
from nsbl.problem.specification import Specification
from nsbl.version import __version__

_RECORD_ARRAYS = ("times", "observed", "signals")
_RECORD_FIELDS = ("name", "stride", "time_scale", "lowpass", "has_events", "lead_in")
_LAWS = TypeAdapter(tuple[Law, ...])
_RUN_ARRAYS = ("log_alpha", "relevance", "objective")
_PACKING = {"compression": "gzip", "compression_opts": 1, "fletcher32": True}
_RESOLUTION = 2.0**-20  # of a log-likelihood's term: the bits below would double the file


def variable_name(name: str) -> str:
    """netCDF has no room for a slash in a name, and `chain` and `draw` are taken."""
    escaped = "".join(quote(c, safe="") if c in "/%" or c < " " else c for c in name)
    return escaped + "%" if escaped in ("chain", "draw", ".") else escaped


def to_bytes(contents: Contents) -> bytes:
    """Built in memory: HDF5 does not survive a full disk well, and a plain write does."""
    import h5netcdf

    notes: dict[str, Any] = {"summary": contents.summary}
    arrays: dict[str, Any] = {"unknowns": contents.unknowns}
    if contents.analysis:
        notes["optima"] = _pack_analysis(contents.analysis, arrays)
    if contents.fitted:
        notes["fitted"] = _pack_fitted(contents.fitted, arrays)
    arrays["notes"] = np.frombuffer(json.dumps(as_plain_json(notes)).encode(), np.uint8)
    arrays = {name: array for name, array in arrays.items() if array is not None}
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["nsbl_format"] = FORMAT
        for label, draws in (("posterior", contents.after), ("before_pruning", contents.before)):
            group = _group(file, label, chain=range(len(draws)), draw=range(draws.shape[1]))
            for index, name in enumerate(contents.names):
                group.create_variable(
                    variable_name(name), ("chain", "draw"), data=draws[..., index]
                )
        if contents.fitted and len((terms := pointwise(contents, contents.fitted)).draws):
            _write_log_likelihood(file, terms)
        group = file.create_group("nsbl")
        group.attrs["shapes"] = json.dumps({name: array.shape for name, array in arrays.items()})
        for name, array in arrays.items():
            if array.size:  # a dimension of length 0 would be an unlimited one
                group.dimensions[f"{name}_index"] = array.size
                group.create_variable(name, (f"{name}_index",), data=array.ravel(), **_PACKING)
    return buffer.getvalue()


def _group(file: Any, label: str, **axes: Any) -> Any:
    """A new group for ArviZ, with these coordinates."""
    group = file.create_group(label)
    group.attrs.update(inference_library="nsbl", inference_library_version=__version__)
    group.dimensions = {axis: len(values) for axis, values in axes.items()}
    for axis, values in axes.items():
        group.create_variable(axis, (axis,), data=np.asarray(values))
    return group


def _write_log_likelihood(file: Any, terms: Pointwise) -> None:
    chains, _, blocks = terms.values.shape
    axes = {"chain": range(chains), "draw": terms.draws, "block": range(blocks)}
    group = _group(file, "log_likelihood", **axes)
    group.create_variable("record", ("block",), data=terms.records)
    group.create_variable("readings", ("block",), data=terms.readings)
    values = np.round(terms.values / _RESOLUTION) * _RESOLUTION
    layout = {"shuffle": True, "chunks": values.shape}
    variable = group.create_variable("observed", tuple(axes), data=values, **layout, **_PACKING)
    variable.attrs["coordinates"] = "record readings"  # ArviZ wants one variable in the group


def from_file(path: Path) -> Contents:
    """The result stored at `path`. Every array is checked against the model that it belongs to."""
    import h5py

    try:
        with self_contained(path) as stream, h5py.File(stream, "r") as file:
            version = int(np.ravel(file.attrs["nsbl_format"])[0])
            if version > FORMAT:
                fault = f"it has format {version}, and this nsbl reads up to {FORMAT}"
                raise InputError(str(path), fault, "Upgrade nsbl.")
            return _unpack(StoredArrays(file, path.stat().st_size))
    except Exception as error:  # damage makes h5py, and JSON of another layout, raise every type
        if isinstance(error, InputError) and error.place.startswith(str(path)):
            raise
        fault = f"it is not a result of nsbl, or it is damaged ({error})"
        raise InputError(str(path), fault, "Get another copy, or run nsbl fit again.") from None


def _unpack(arrays: StoredArrays) -> Contents:
    notes = json.loads(arrays.take("notes", None, kind="u").tobytes())
    names = list(notes["summary"]["parameters"])
    after, before = (_draws(arrays, label, names) for label in ("posterior", "before_pruning"))
    analysis = _unpack_analysis(notes["optima"], arrays) if "optima" in notes else None
    if "fitted" not in notes:
        return Contents(notes["summary"], after, before, analysis, None)
    fitted = _unpack_fitted(notes["fitted"], arrays)
    shown = [parameter.name for parameter in fitted.written.parameters if not parameter.is_added]
    require(names == shown, "the draws are of other parameters")
    unknowns = arrays.optional("unknowns", *after.shape[:2], len(fitted.estimate) - len(names))
    return Contents(notes["summary"], after, before, analysis, fitted, unknowns)


def _draws(arrays: StoredArrays, label: str, names: list[str]) -> Floats:
    first, *others = (f"{label}/{variable_name(name)}" for name in names)
    values = arrays.dataset(first, None, None)
    return np.stack([values, *(arrays.dataset(name, *values.shape) for name in others)], axis=-1)


def _pack_analysis(analysis: Analysis, arrays: dict[str, Any]) -> list[dict[str, Any]]:
    evidence, runs = analysis.evidence, [run for optimum in analysis.optima for run in optimum.runs]
    arrays |= vars(evidence.mixture) | vars(evidence.hyperprior) | {"columns": evidence.columns}
    arrays |= {name: np.concatenate([getattr(run, name) for run in runs]) for name in _RUN_ARRAYS}
    return [
        {
            "log_evidence": optimum.log_evidence,
            "effective_kernels": optimum.effective_kernels,
            "runs": [len(run.objective) for run in optimum.runs],
        }
        for optimum in analysis.optima
    ]


def _unpack_analysis(notes: list[dict[str, Any]], arrays: StoredArrays) -> Analysis:
    means, columns = arrays.take("means", None, None), arrays.take("columns", None, kind="i")
    (kernels, size), terms = means.shape, len(columns)
    covariances = arrays.take("covariances", None, size, size)
    require(len(covariances) in (1, kernels), "covariances does not match means")
    require(np.all((columns >= 0) & (columns < size)), "columns points outside means")
    mixture = Mixture(arrays.take("log_weights", kernels), means, covariances)
    hyperprior = Hyperprior(arrays.take("shape", terms), arrays.take("rate", terms))
    evidence = Evidence(mixture, columns, hyperprior)
    lengths = [length for note in notes for length in note["runs"]]
    shapes = {"log_alpha": (terms,), "relevance": (terms,), "objective": ()}
    pieces = _pieces(arrays, lengths, shapes)
    optima = []
    for note in notes:
        runs = [Iterates(**next(pieces)) for _ in note["runs"]]
        end = (runs[0].log_alpha[-1], runs[0].relevance[-1], float(runs[0].objective[-1]))
        optima.append(Optimum(*end, note["log_evidence"], note["effective_kernels"], runs))
    return Analysis(evidence, optima)


def _pack_fitted(fitted: FittedModel, arrays: dict[str, Any]) -> dict[str, Any]:
    records, specification = fitted.setup.records, fitted.setup.specification
    arrays |= {name: np.concatenate([getattr(r, name) for r in records]) for name in _RECORD_ARRAYS}
    arrays |= {"start_mean": fitted.starts.mean, "start_sd": fitted.starts.sd}
    arrays |= {"estimate": fitted.estimate, "ensemble": fitted.ensemble}
    arrays |= {"sizes": fitted.sizes, "widths": fitted.widths}
    arrays |= {"anchors": fitted.starts.anchors, "plain_errors": fitted.plain_errors}
    return {
        "disturbances": [asdict(disturbance) for disturbance in fitted.setup.disturbances],
        "document": plain_document(specification),
        "priors": scipy_priors(specification),
        "text": specification.text,
        "repeats_terms": specification.repeats_terms,
        "laws": _LAWS.dump_python(specification.laws),
        "imported": specification.imported and asdict(specification.imported),
        **asdict(fitted.scheme),
        "is_population": fitted.starts.is_population,
        "widening": fitted.widening,
        "records": [{name: getattr(r, name) for name in _RECORD_FIELDS} for r in records],
        "lengths": [len(record) for record in records],
    }


def _unpack_fitted(notes: Mapping[str, Any], arrays: StoredArrays) -> FittedModel:
    disturbances = [
        Disturbance(**entry | {"unknowns": {k: Unknown(**u) for k, u in entry["unknowns"].items()}})
        for entry in notes.get("disturbances", [])  # format 1 has none
    ]
    imported = Imported(**notes["imported"]) if notes.get("imported") else None
    document = with_scipy_priors(notes["document"], notes.get("priors", {}))
    repeats_terms = bool(notes.get("repeats_terms", True))
    laws = _LAWS.validate_python(notes.get("laws", ()))
    specification = Specification(
        document, Path(), notes["text"], imported, (), repeats_terms, laws
    )
    records = _unpack_records(notes, arrays, specification.model)
    setup = FitSetup(specification, records, disturbances)
    model, each = setup.model, len(setup.model.each)
    starts = Starts(
        arrays.take("start_mean", len(records), len(model.states)),
        arrays.take("start_sd", len(records), len(model.states)),
        bool(notes.get("is_population")),
        arrays.optional("anchors", None, len(records), each, each + 1),
    )
    scheme = Scheme(**{key: notes[key] for key in asdict(Scheme()) if key in notes})
    is_known = scheme.integrator in INTEGRATORS and scheme.filter in FILTERS
    require(is_known and _is_count(scheme.substeps), f"there is no {scheme}")
    width = len(model.parameters)
    return FittedModel(
        setup,
        starts,
        scheme,
        arrays.take("estimate", width),
        arrays.take("ensemble", None, width),
        float(notes.get("widening", 1.0)),
        arrays.optional("plain_errors", None, 2 + len(model.channels)),
        sizes=arrays.optional("sizes", width),
        widths=arrays.optional("widths", width),
    )


def _unpack_records(notes: Mapping[str, Any], arrays: StoredArrays, model: Model) -> list[Record]:
    shapes = {"times": (), "observed": (len(model.channels),), "signals": (len(model.signals), 4)}
    records = [
        Record(**parts, **{name: fields[name] for name in _RECORD_FIELDS if name in fields})
        for parts, fields in zip(
            _pieces(arrays, notes["lengths"], shapes), notes["records"], strict=True
        )
    ]
    for record in records:
        # The kernels' counts of steps, and so their places in other arrays, follow from these.
        in_range = (np.abs(record.times) < 1e100).all() and 0 < record.time_scale < np.inf
        in_order = in_range and (model.is_static or (np.diff(record.times) >= 0).all())
        require(in_order, f"the times of {record.name} are out of range or order")
        is_sound = _is_count(record.stride) and record.lead_in in range(len(record) + 1)
        require(is_sound, f"the stride or lead_in of {record.name} is no count of its rows")
    return records


def _pieces(
    arrays: StoredArrays, lengths: list[int], shapes: Mapping[str, tuple[int, ...]]
) -> Iterator[dict[str, Any]]:
    """Arrays that were joined end to end, cut again. `shapes` has that of a row of each."""
    require(lengths and all(map(_is_count, lengths)), f"the lengths of {listing(shapes)} are wrong")
    joined = {name: arrays.take(name, sum(lengths), *shape) for name, shape in shapes.items()}
    for first, end in itertools.pairwise([0, *itertools.accumulate(lengths)]):
        yield {name: array[first:end] for name, array in joined.items()}


def _is_count(value: Any) -> bool:
    """Small enough that a product of two fits a kernel's integers."""
    return isinstance(value, int) and 0 < value < 2**31
