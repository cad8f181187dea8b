"""The manual's commands and code are run as they stand, a page at a time."""

import re
import shutil
from pathlib import Path

import matplotlib
import nbformat
import pytest
from IPython.core.formatters import DisplayFormatter

import nsbl
from docs.building.running import BLOCK, run_block
from tests.support import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Building the site runs the others.
RUN_HERE = [p for p in PAGES if p.parent.name != "gallery" and p.name != "first-fit.md"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in RUN_HERE if BLOCK.search(p.read_text(encoding="utf-8"))],
    ids=lambda p: p.name,
)
def test_what_a_page_shows_runs(page, tmp_path, monkeypatch, request):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES / "airfoil", "demo")
    names, printed = {"nsbl": nsbl}, ""
    if page.name == "report.md":
        names["result"] = request.getfixturevalue("airfoil_result")
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        printed += run_block(language, text, names)
        if language == "text":
            for verdict in re.findall(r"^\S.* (?:kept|pruned)", text, re.MULTILINE):
                assert verdict in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_warning_is_explained():
    source = "".join(
        path.read_text(encoding="utf-8") for path in Path(nsbl.__file__).parent.rglob("*.py")
    )
    explained = re.findall(
        r"^\| `([\w-]+)`", (ROOT / "docs/warnings.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert sorted(set(re.findall(r'(?:Finding|Note)\(\s*"([\w-]+)"', source))) == sorted(explained)


def test_the_notebook_runs_and_finds_van_der_pols_cycle():
    matplotlib.use("agg")
    notebook, names = nbformat.read(ROOT / "docs/tour.ipynb", as_version=4), {}
    nbformat.validate(notebook)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        exec(cell.source, names)
    assert set(names["result"].kept) == {"x'':x", "x'':x'", "x'':x^2*x'"}
    assert names["cycle"]["period"]["mean"] == pytest.approx(6.381, abs=0.01)
    assert names["prediction"].rmse["position"] < 2 * 0.05
    assert "<table" in DisplayFormatter().format(names["result"])[0]["text/html"]
