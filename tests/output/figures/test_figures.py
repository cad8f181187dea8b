import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.integrate import solve_ivp

import nsbl
from nsbl import plots
from nsbl.output.figures import behaviour, canvas, marginals
from nsbl.output.figures.series import Series
from nsbl.result import contents_of
from tests.output.report import results

CUBIC = "x'':x^3"
ARGUMENTS = {
    **dict.fromkeys(("fit", "free_run", "spectrum", "innovations", "autocorrelation"), ()),
    **dict.fromkeys(("marginal", "trace", "evidence", "relevance", "newton"), (CUBIC,)),
    "error_spectrum": (),
    "state": ("x'",),
    "phase": ("x", "x'"),
    "landscape": (CUBIC, "stray"),
}


@pytest.fixture
def ax():
    return Figure().add_subplot()


def curve(ax, label):
    [line] = [line for line in ax.lines if line.get_label() == label]
    return line.get_xydata().T


@pytest.mark.parametrize("name", sorted(set(plots.__all__) - {"curve"}))  # see test_curve.py
def test_each_figure_draws_on_the_axes_that_it_is_given(ax, name):
    assert getattr(plots, name)(results.oscillator(), *ARGUMENTS[name], ax=ax) is ax
    assert ax.has_data()


def test_without_axes_a_pyplot_figure_is_made():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = plots.marginal(results.own_likelihood(), "k").figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)


def test_the_hidden_state_is_the_true_one(ax):
    times, rate = curve(plots.state(results.oscillator(), "x'", record=1, ax=ax), "smoothed")
    truth = solve_ivp(results.true_drift, (0, 20), [1, 0], t_eval=times, args=(2,), rtol=1e-9)
    assert rate == pytest.approx(truth.y[1], abs=0.04)


def test_a_regression_has_the_least_squares_curve(ax):
    x, fitted = curve(plots.fit(results.regression(), ax=ax), "fit")
    assert fitted == pytest.approx(
        np.polyval(np.polyfit(results.X**2, results.Y, 1), x**2), abs=0.01
    )


@pytest.mark.parametrize("kind", ["oscillator", "decay", "regression", "plane"])
def test_the_band_holds_95_percent_of_the_measurements(kind):
    series = Series(contents_of(getattr(results, kind)()).fitted)
    measured = np.concatenate([record.observed for record in series.records])
    inside = (series.readings.lower < measured) & (measured < series.readings.upper)
    assert stats.binomtest(inside.sum(), np.isfinite(measured).sum(), 0.95).pvalue > 0.01


def test_the_evidence_is_that_of_a_gaussian_likelihood(ax):
    result = results.pruned_draws()
    log_alpha, drawn = curve(plots.evidence(result, results.AWKWARD, ax=ax), "log evidence")
    exact = stats.norm.logpdf(8, 0, np.sqrt(1 + np.exp(-log_alpha)))
    assert drawn[drawn > -8] == pytest.approx((exact - exact.max())[drawn > -8], abs=0.15)


def test_the_spectrum_has_the_frequency_and_power_of_a_sine_despite_gaps():
    times = np.flatnonzero(np.random.default_rng(0).random(8000) > 0.1) / 200
    frequencies, decibels = behaviour.density_in_decibels(times, 3 * np.sin(2 * np.pi * 7 * times))
    assert frequencies[np.argmax(decibels)] == pytest.approx(7, abs=0.1)
    assert np.trapezoid(10 ** (decibels / 10), frequencies) == pytest.approx(4.5, rel=0.02)


def test_a_density_keeps_its_height_at_a_bound():
    values, heights = marginals.density(np.random.default_rng(0).exponential(size=100_000))
    assert values.min() > 0
    assert heights == pytest.approx(np.exp(-values), abs=0.08)


@pytest.mark.parametrize("draw", [canvas.line, canvas.points])
def test_thinning_a_long_series_keeps_a_lone_spike(ax, draw):
    values = np.zeros(1_000_000)
    values[123_457] = 9.0
    draw(ax, np.arange(1e6), values)
    assert len(ax.lines[0].get_ydata()) < 6000
    assert ax.lines[0].get_ydata().max() == 9.0


def test_a_name_is_not_read_as_mathematics(ax):
    name = "_a $\\oops{$"
    canvas.label(ax, name, name, name)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(drawing := io.StringIO(), format="svg")
    assert drawing.getvalue().count(f">{name}</text>") == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.fit(results.oscillator(), "postion"), 'Did you mean "position"'),
        (lambda: plots.fit(results.oscillator(), record=2), "from 0 to 1"),
        (lambda: plots.fit(results.oscillator(), rows=(5, 401)), "400 rows"),
        (lambda: plots.fit(results.own_likelihood()), "has no equations"),
        (lambda: plots.state(results.regression(), "x"), "static regression"),
        (lambda: plots.spectrum(results.decay()), "needs 64 measurements"),
        (lambda: plots.evidence(results.decay(), "tau"), "no questionable parameter"),
        (lambda: plots.landscape(results.oscillator(), CUBIC, CUBIC), "twice"),
    ],
)
def test_what_cannot_be_drawn_is_an_input_error(call, message):
    with pytest.raises(nsbl.InputError, match=message):
        call()
