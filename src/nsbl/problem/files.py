"""Loading a problem file."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nsbl import limits
from nsbl.errors import InputError
from nsbl.problem.covariates import with_levels
from nsbl.problem.paths import BACKSLASH_REMEDY, resolved
from nsbl.problem.problem import Problem, by_equations, problem_of
from nsbl.problem.schema import PetabSettings, as_table, check_keys, checked
from nsbl.problem.specification import Specification


def load(path: str | os.PathLike[str], *, data: Any = None) -> Problem:
    """Read a problem file. `data`, a path or a frame, takes the place of the file under [data]."""
    return problem_of(by_equations(load_specification(Path(path), data)))


def load_specification(path: Path, data: Any = None) -> Specification:
    text = _read_text(path)
    if path.suffix.lower() in (".yaml", ".yml"):
        return _from_petab({"petab": {"file": path.name}}, path.parent, text, data)
    document = parse_toml(text, str(path))
    if "petab" in document:
        return _from_petab(document, path.parent, text, data)
    if data is not None:
        sections = document.get("data", {})
        if isinstance(sections, list) and len(sections) != 1:
            fault = f"one file cannot replace the {len(sections)} [[data]] sections of {path.name}"
            raise InputError("--data", fault, "Change the files in the problem file.")
        section = sections[0] if isinstance(sections, list) else sections
        if isinstance(section, dict):
            is_path = isinstance(data, str | os.PathLike)
            document["data"] = section | {"file": Path(data).absolute() if is_path else data}
    return with_levels(Specification(document, path.parent, text))


def on_other_tables(specification: Specification, path: Any) -> Specification:
    """A PEtab problem on the tables of another YAML file, under its own [parameters]."""
    if not (isinstance(path, str | os.PathLike) and Path(path).suffix.lower() in (".yaml", ".yml")):
        remedy = "Give a YAML file that names the same model, and the other tables."
        raise InputError("predict", "a PEtab problem predicts other PEtab tables", remedy)
    path, own = Path(path), petab_sections(specification).get("parameters", {})
    return _from_petab({"petab": {"file": path.name}}, path.parent, _read_text(path), None, own)


def petab_sections(specification: Specification) -> dict[str, Any]:
    """The problem file that named a PEtab problem. There is none if its YAML file was loaded."""
    try:
        return tomllib.loads(specification.text or "")
    except ValueError:
        return {}


def _from_petab(
    document: dict[str, Any], folder: Path, text: str, data: Any, inherited: Mapping[str, Any] = {}
) -> Specification:
    from nsbl.problem.petab.translation import translated

    if data is not None:
        remedy = "Change measurement_files in its YAML file."
        raise InputError("--data", "a PEtab problem brings its own measurements", remedy)
    check_keys(document, ("petab", "parameters", "derived", "fit"), "a problem file with [petab]")
    path = resolved(
        folder, checked(PetabSettings, document["petab"], "[petab]").file, "[petab] file"
    )
    sections = {name: as_table(section, f"[{name}]") for name, section in document.items()}
    return translated(path, _read_text(path), sections, text, inherited)


def parse_toml(text: str, place: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        remedy = 'Put text, and any name with a prime or a space, in double quotes: "x\'" = 0.'
        line = re.search(r"at line (\d+)", str(error))
        if line and re.search(r'"[^"]*\\', text.split("\n")[int(line[1]) - 1]):
            remedy = BACKSLASH_REMEDY
        raise InputError(place, f"this is not valid TOML: {error}", remedy) from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.PROBLEM_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        remedy = "Give the path of a problem file; `nsbl example` lists some to start from."
        raise InputError(str(path), f"it cannot be read ({reason})", remedy) from None
    if len(content) > limits.PROBLEM_FILE_BYTES:
        fault = f"it is larger than {limits.PROBLEM_FILE_BYTES} bytes"
        raise InputError(str(path), fault, "Is this the data? Give the problem file.")
    is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}", "this is not UTF-8", "Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
