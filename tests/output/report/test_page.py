import base64
import html
import io
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from PIL import Image

import nsbl
from nsbl.output.report.page import render
from nsbl.result import contents_of
from tests.output.report import results

ALWAYS = {"answer", "marginals", "checks", "provenance"}
SPARSE = {"rivals", "evidence"}
SECTIONS = {
    "oscillator": SPARSE | {"fit", "states", "alone"},
    "decay": {"fit"},
    "regression": SPARSE | {"fit"},
    "plane": SPARSE | {"fit"},
    "own_likelihood": SPARSE,
    "pruned_draws": SPARSE,
}


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


@pytest.mark.parametrize("kind", SECTIONS)
def test_only_what_applies_is_shown_and_no_panel_is_empty(kind):
    page = results.page(kind)
    assert set(re.findall(r'<section id="(\w+)"', page)) == ALWAYS | SECTIONS[kind]
    assert all(a.startswith("data:") for a in re.findall(r'(?:src|href)="([^"]*)"', page))
    images = re.findall(r'src="data:image/png;base64,([^"]*)"', page)
    assert images
    for image in images:
        pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(image))).convert("RGB"), int)
        assert (pixels[..., 2] - pixels[..., 0] > 30).sum() > 100  # the model's blue
        edges = np.vstack([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
        assert (edges == 255).all()  # a clipped label would touch an edge


def test_the_page_states_the_answer_and_its_origin():
    text, summary = words(results.page("oscillator")), results.oscillator().summary()
    assert "2 of 4 questionable terms are kept" in text
    assert re.search(r"x′′ \+ 0\.\d+x′ = −\d\.\d+x − \d\.\d+x3 \+ loadu \+ 0\.001ξ", text)
    assert summary["run"]["data_sha256"] in text
    assert "candidates(x, x^2, x^3)" in text


@pytest.mark.parametrize("kind", ["regression", "pruned_draws"])
def test_names_stay_text(kind):
    for page in (results.page(kind), getattr(results, kind)()._repr_html_()):
        assert "<script" not in page
        assert "\u202e" not in page
        assert results.AWKWARD in words(page)


def test_a_notebook_gets_the_warnings_and_a_style_that_stays_inside():
    contents = contents_of(results.own_likelihood())
    warnings = [{"code": "outliers", "message": "Look at <b>."}]
    result = nsbl.Result(replace(contents, summary=contents.summary | {"warnings": warnings}))
    fragment = result._repr_html_()
    assert "Warning: outliers Look at <b>." in words(fragment)
    selectors = re.findall(r"^\s*([^@{}\n][^{}\n]*)\{", re.sub(".*<style>", "", fragment), re.M)
    assert selectors
    assert all(part.strip().startswith(".nsbl") for s in selectors for part in s.split(","))


def test_the_page_depends_on_neither_saving_nor_matplotlib_settings(tmp_path):
    results.decay().save(tmp_path / "run")
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        nsbl.load_result(tmp_path / "run").report(tmp_path / "report.html")
        assert matplotlib.rcParams["figure.facecolor"] == "black"
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == results.page("decay")


@pytest.mark.parametrize("name", ["absent/report.html", "."])
def test_an_unwritable_path_is_an_input_error(tmp_path, name):
    with pytest.raises(nsbl.InputError, match=r"cannot be written|is a folder"):
        results.pruned_draws().report(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_million_rows_make_a_small_page():
    [record] = contents_of(results.regression()).fitted.setup.records
    rows = np.random.default_rng(0).integers(len(record), size=1_000_000)
    arrays = {"observed": record.observed[rows], "signals": record.signals[rows]}
    long = replace(record, times=np.arange(1e6), **arrays)
    page = render(contents_of(results.with_records(results.regression(), [long])))
    assert "1,000,000 measurements" in page
    assert len(page) < 1_000_000


def test_many_records_are_capped_and_the_page_says_so():
    record = contents_of(results.decay()).fitted.setup.records[0]
    page = render(contents_of(results.with_records(results.decay(), [record] * 70)))
    assert "48 of 70 series are shown" in page
    assert "The first 60 of 70 records" in page
    assert len(page) < 2_000_000


def test_a_model_that_blows_up_on_its_own_still_gets_a_report():
    contents = contents_of(results.oscillator())
    estimate = contents.fitted.estimate.copy()
    estimate[contents.names.index("x'':x")] = 30.0
    estimate[contents.names.index("x'':x^3")] = 0.0
    fitted = replace(contents.fitted, estimate=estimate, ensemble=np.tile(estimate, (50, 1)))
    assert "The simulation blew up" in render(replace(contents, fitted=fitted, analysis=None))
