"""result.nc: netCDF in ArviZ's layout, with numbers and JSON only: opening it runs no code."""

import io
import json
import numbers
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.arrays import Floats
from nsbl.data.record import Record
from nsbl.equations.build import Imported
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.errors import InputError
from nsbl.inference.evidence.closed_form import Evidence, Hyperprior
from nsbl.inference.evidence.newton import Iterates, Optimum
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.likelihood.filter import Starts
from nsbl.likelihood.scheme import Scheme
from nsbl.output.contents import Analysis, Contents
from nsbl.output.summary import FORMAT, as_plain_json
from nsbl.problem.setup import FitSetup
from nsbl.problem.specification import Specification
from nsbl.version import __version__

_RECORD_ARRAYS = ("times", "observed", "signals")
_RECORD_FIELDS = ("name", "stride", "time_scale", "lowpass", "has_events", "lead_in")
_RUN_ARRAYS = ("log_alpha", "relevance", "objective")


def variable_name(name: str) -> str:
    """netCDF has no room for a slash in a name, and `chain` and `draw` are taken."""
    escaped = "".join(quote(c, safe="") if c in "/%" or c < " " else c for c in name)
    return escaped + "%" if escaped in ("chain", "draw", ".") else escaped


def to_bytes(contents: Contents) -> bytes:
    """Built in memory: HDF5 does not survive a full disk well, and a plain write does."""
    import h5netcdf

    notes: dict[str, Any] = {"summary": contents.summary}
    arrays: dict[str, Any] = {}
    if contents.analysis:
        notes["optima"] = _pack_analysis(contents.analysis, arrays)
    if contents.fitted:
        notes["fitted"] = _pack_fitted(contents.fitted, arrays)
    arrays["notes"] = np.frombuffer(json.dumps(as_plain_json(notes)).encode(), np.uint8)
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["nsbl_format"] = FORMAT
        for label, draws in (("posterior", contents.after), ("before_pruning", contents.before)):
            group = file.create_group(label)
            group.attrs.update(inference_library="nsbl", inference_library_version=__version__)
            group.dimensions = {"chain": draws.shape[0], "draw": draws.shape[1]}
            for axis, length in zip(("chain", "draw"), draws.shape, strict=False):
                group.create_variable(axis, (axis,), data=np.arange(length))
            for index, name in enumerate(contents.names):
                group.create_variable(
                    variable_name(name), ("chain", "draw"), data=draws[..., index]
                )
        group = file.create_group("nsbl")
        group.attrs["shapes"] = json.dumps({name: array.shape for name, array in arrays.items()})
        for name, array in arrays.items():
            if array.size:  # a dimension of length 0 would be an unlimited one
                group.dimensions[f"{name}_index"] = array.size
                packing = {"compression": "gzip", "compression_opts": 1, "fletcher32": True}
                group.create_variable(name, (f"{name}_index",), data=array.ravel(), **packing)
    return buffer.getvalue()


def from_file(path: Path) -> Contents:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(np.ravel(file.attrs["nsbl_format"])[0])
            if version > FORMAT:
                fault = f"it has format {version}, and this nsbl reads up to {FORMAT}"
                raise InputError(str(path), fault, "Upgrade nsbl.")
            group = file["nsbl"]
            arrays = {
                name: group[name][...].reshape(shape) if np.prod(shape) else np.empty(shape)
                for name, shape in json.loads(group.attrs["shapes"]).items()
            }
            notes = json.loads(arrays["notes"].tobytes())
            names = [variable_name(name) for name in notes["summary"]["parameters"]]
            after, before = (
                np.stack([file[label][name][...] for name in names], axis=-1)
                for label in ("posterior", "before_pruning")
            )
        analysis = _unpack_analysis(notes["optima"], arrays) if "optima" in notes else None
        fitted = _unpack_fitted(notes["fitted"], arrays) if "fitted" in notes else None
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        fault = f"it is not a result of nsbl, or it is damaged ({error})"
        raise InputError(str(path), fault, "Run nsbl fit again.") from None
    return Contents(notes["summary"], after, before, analysis, fitted)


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


def _unpack_analysis(notes: list[dict[str, Any]], arrays: Mapping[str, Any]) -> Analysis:
    mixture = Mixture(arrays["log_weights"], arrays["means"], arrays["covariances"])
    evidence = Evidence(mixture, arrays["columns"], Hyperprior(arrays["shape"], arrays["rate"]))
    edges = np.cumsum([length for note in notes for length in note["runs"]])[:-1]
    pieces = zip(*(np.split(arrays[name], edges) for name in _RUN_ARRAYS), strict=True)
    optima = []
    for note in notes:
        runs = [Iterates(*next(pieces)) for _ in note["runs"]]
        end = (runs[0].log_alpha[-1], runs[0].relevance[-1], float(runs[0].objective[-1]))
        optima.append(Optimum(*end, note["log_evidence"], note["effective_kernels"], runs))
    return Analysis(evidence, optima)


def _pack_fitted(fitted: FittedModel, arrays: dict[str, Any]) -> dict[str, Any]:
    records, specification = fitted.setup.records, fitted.setup.specification
    arrays |= {name: np.concatenate([getattr(r, name) for r in records]) for name in _RECORD_ARRAYS}
    arrays |= {"start_mean": fitted.starts.mean, "start_sd": fitted.starts.sd}
    arrays |= {"estimate": fitted.estimate, "ensemble": fitted.ensemble}
    if fitted.starts.anchors is not None:
        arrays["anchors"] = fitted.starts.anchors
    if fitted.plain_errors is not None:
        arrays["plain_errors"] = fitted.plain_errors
    return {
        "disturbances": [asdict(disturbance) for disturbance in fitted.setup.disturbances],
        "document": plain_document(specification),
        "text": specification.text,
        "imported": specification.imported and asdict(specification.imported),
        **asdict(fitted.scheme),
        "widening": fitted.widening,
        "records": [{name: getattr(r, name) for name in _RECORD_FIELDS} for r in records],
        "lengths": [len(record) for record in records],
    }


def _unpack_fitted(notes: Mapping[str, Any], arrays: Mapping[str, Floats]) -> FittedModel:
    edges = np.cumsum(notes["lengths"])[:-1]
    pieces = zip(*(np.split(arrays[name], edges) for name in _RECORD_ARRAYS), strict=True)
    records = [
        Record(**dict(zip(_RECORD_ARRAYS, parts, strict=True)), **fields)
        for parts, fields in zip(pieces, notes["records"], strict=True)
    ]
    disturbances = [
        Disturbance(**entry | {"unknowns": {k: Unknown(**u) for k, u in entry["unknowns"].items()}})
        for entry in notes.get("disturbances", [])  # format 1 has none
    ]
    imported = Imported(**notes["imported"]) if notes.get("imported") else None
    specification = Specification(notes["document"], Path(), notes["text"], imported)
    setup = FitSetup(specification, records, disturbances)
    starts = Starts(arrays["start_mean"], arrays["start_sd"], anchors=arrays.get("anchors"))
    vectors = (arrays["estimate"], arrays["ensemble"])
    return FittedModel(
        setup,
        starts,
        Scheme(**{key: notes[key] for key in asdict(Scheme()) if key in notes}),
        *vectors,
        notes.get("widening", 1.0),
        arrays.get("plain_errors"),
    )


def _with_open_limits(entry: Any) -> Any:
    """JSON has no infinity."""
    if not isinstance(entry, Mapping) or "limits" not in entry:
        return entry
    ends = [str(end) if end in (-np.inf, np.inf) else end for end in entry["limits"]]
    return {**entry, "limits": ends}


def plain_document(specification: Specification) -> dict[str, Any]:
    """The problem as plain data. A frame is left out, and a SciPy prior becomes a wide one."""

    def declaration(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: declaration(entry) for key, entry in value.items()}
        if isinstance(value, str | numbers.Real):
            return value
        return "positive" if value.support()[0] >= 0 else "free"

    document = dict(specification.document)
    document["parameters"] = declaration(document.get("parameters", {}))
    document["observe"] = {
        column: _with_open_limits(entry) for column, entry in document["observe"].items()
    }
    document["data"] = [
        section.model_dump(exclude={"file"}, exclude_defaults=True)
        | ({"file": str(section.file.absolute())} if isinstance(section.file, Path) else {})
        for section in specification.data
    ]
    return dict(as_plain_json(document))
