"""What the comments in Stan's CSV files say of their rows and columns."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.formats.encoding import to_utf8
from nsbl.errors import InputError

_WRITTEN = 1e-3  # of its entries' range: a sum that moves less does so by their six figures alone


def layout(path: Path, rows: int) -> tuple[int, int | None]:
    """The first row that is a draw and, if the metric tells, the sampler's number of dimensions."""
    text = to_utf8(path.read_bytes(), None, path.name, []).decode()
    settings: dict[str, str] = {}
    for key, value in re.findall(r"^\W*#\s*(\w+) *= *(\w+)", text, re.MULTILINE):
        settings.setdefault(key, value.lower())
    if (method := settings.get("method")) in ("optimize", "diagnose", "log_prob"):
        fault = f"Stan's method {method} makes no draws"
        raise InputError(path.name, fault, "Use its method sample.")
    if ended := re.search(r"^\W*# *Adaptation terminated", text, re.MULTILINE):
        first = len(re.findall(r'^[ \t"]*[-+−(\d.]', text[: ended.start()], re.MULTILINE))
    elif method == "variational":  # its first row is the mean
        first = 1
    else:
        first = _saved_warm_up(settings)
    if first >= rows:
        raise InputError(path.name, "it holds only the warm-up", "Let the chain finish.")
    metric = re.search(r"inverse mass matrix:.*\n\W*#(.*)", text)
    return first, len(re.findall(r"\d[\d.e+-]*", metric[1])) if metric else None


def _saved_warm_up(settings: Mapping[str, str]) -> int:
    if settings.get("save_warmup") not in ("1", "true"):
        return 0
    count, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    if settings.get("algorithm") == "fixed_param" or not (count.isdecimal() and thin.isdecimal()):
        return 0
    return math.ceil(int(count) / max(int(thin), 1))


def sampled(columns: Mapping[str, Floats], dimensions: int) -> list[str]:
    """The sampled columns, which come first. An array is taken whole."""
    arrays: dict[str, list[str]] = {}
    for name in (name for name in columns if not name.endswith("__")):
        arrays.setdefault(name.partition(".")[0], []).append(name)
    found = []
    for names in arrays.values():
        if dimensions > 0:
            found += names
            dimensions -= _dimensions({name: columns[name] for name in names})
    return found


def _dimensions(array: Mapping[str, Floats]) -> int:
    """Of an array's draws: fewer than its entries for a simplex, a covariance and their kin."""
    values = np.column_stack(list(array.values()))
    indices = np.array([name.split(".")[1:] for name in array])
    if not indices.size or len(values) < 3:
        return len(array)
    # Fixed entries, and those that a symmetric matrix repeats.
    count = np.unique(values[:, np.ptp(values, axis=0) > 0], axis=1).shape[1]
    for axis in range(indices.shape[1])[-2:]:
        lines = np.array([".".join(others) for others in np.delete(indices, axis, axis=1)])
        is_triangle = axis == indices.shape[1] - 1 and not values.any(axis=0).all()
        for own in (values[:, lines == line] for line in np.unique(lines)):
            # A sum that is fixed; or in the Cholesky factor of a correlation, a row's length.
            totals = [own.sum(axis=1), *[(own**2).sum(axis=1)] * is_triangle]
            spread = np.ptp(own, axis=0).max()
            count -= any(np.ptp(total) < _WRITTEN * spread for total in totals)
    return int(count) or len(array)
