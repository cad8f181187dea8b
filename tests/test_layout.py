"""`make lint` checks the order of the packages and private attributes. These check the rest."""

import ast
import graphlib
import re
import tomllib
from pathlib import Path

import grimp
import pytest

import nsbl
from tests.support import ROOT

SOURCE = Path(nsbl.__file__).parent


def check_no_circle(package):
    """grimp sees imports inside functions and under TYPE_CHECKING too."""
    graph = grimp.build_graph(package, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    graphlib.TopologicalSorter(imports).prepare()


def private_imports(text):
    statements = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.ImportFrom))
    return [a.name for node in statements for a in node.names if re.match("_[^_]", a.name)]


def test_no_module_imports_itself_by_any_path():
    check_no_circle("nsbl")


def test_a_circle_through_a_function_is_caught(tmp_path, monkeypatch):
    (package := tmp_path / "circular").mkdir()
    (package / "__init__.py").touch()
    (package / "a.py").write_text("from circular import b")
    (package / "b.py").write_text("def f():\n    from circular import a")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(graphlib.CycleError):
        check_no_circle("circular")


def test_no_module_imports_anothers_private_name():
    assert private_imports("def f():\n    from a import _b, __version__") == ["_b"]
    assert not [path for path in SOURCE.rglob("*.py") if private_imports(path.read_text("utf-8"))]


def test_the_architecture_page_lists_the_packages_in_their_order_and_names_real_files():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    [contract] = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"][
        "importlinter"
    ]["contracts"]
    layers = re.findall(r"\w+", " ".join(reversed(contract["layers"])))
    packages = [name for name in layers if (SOURCE / name).is_dir()]
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE) == packages
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert (SOURCE / name).exists() or (ROOT / name).exists(), name


def test_what_the_benchmarks_import_from_nsbl_exists():
    """Few of them run in the tests, and some need peers that are not installed here."""
    for path in (ROOT / "benchmarks").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("nsbl"):
                exec(ast.unparse(node), {})
