import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal

import nsbl
from tests.support import codes, duffing, duffing_record, shared


def driven(seed, rows=1000, gain=1.0):
    """x' = -2 x + 3 U u + 0.2 xi with u held, sampled exactly; the sensor's sd is 0.05."""
    rng, decay = np.random.default_rng(seed), np.exp(-0.2)
    u = np.repeat(rng.normal(size=rows // 10), 10)
    kicks = 0.2 * np.sqrt((1 - decay**2) / 4) * rng.normal(size=rows)
    clean, noise = (
        signal.lfilter([0, 1], [1, -decay], x) for x in (1.5 * gain * (1 - decay) * u, kicks)
    )
    y = clean + noise + rng.normal(0, 0.05, rows)
    return pd.DataFrame(
        {"t": 0.1 * np.arange(rows), "u": u, "y": y, "clean": clean, "x": clean + noise}
    )


@pytest.fixture(scope="module")
def result():
    problem = nsbl.Problem(
        equations="x' = -k*x + b*U*u + c*x^2 + s*xi",
        inputs={"u": {"column": "u", "hold": "zero"}},
        observe={"y": "x"},
        parameters={"k": "positive", "b": "free", "c": "questionable", "s": "positive"},
        data=[
            {"file": driven(seed, gain=U), "constants": {"U": U}}
            for seed, U in ((0, 1.0), (1, 2.0))
        ],
    )
    return nsbl.fit(problem, draws=300)


def test_the_free_run_and_its_band_match_the_theory(result):
    record = driven(2, rows=5000, gain=1.5)
    prediction = result.predict(record, warmup=20, constants={"U": 1.5})
    assert prediction.rmse["y"] == pytest.approx(np.hypot(0.1, 0.05), rel=0.1)
    assert prediction.coverage["y"] == pytest.approx(0.95, abs=0.03)
    frame = prediction.to_frame()
    assert frame.y_predicted[:20].isna().all()
    np.testing.assert_allclose(frame.y_predicted[60:], record.clean[60:], atol=0.15)


def test_nothing_after_the_warm_up_leaks_into_the_run(result):
    record = driven(3)
    blind = record.assign(y=record.y.where(record.index < 30))
    runs = [
        result.predict(data, warmup=30, constants={"U": 1}).to_frame() for data in (record, blind)
    ]
    np.testing.assert_array_equal(runs[0].y_predicted, runs[1].y_predicted)


def test_inputs_alone_are_enough(result):
    prediction = result.predict(driven(4)[["t", "u"]], constants={"U": 1}, rows=(100, 300))
    assert prediction.rmse == {}
    assert prediction.to_frame().y_predicted.notna().sum() == 200


def test_a_constant_that_varied_must_be_given(result):
    with pytest.raises(nsbl.InputError, match="U differs"):
        result.predict(driven(4))


def test_smoothed_states_have_honest_errors(result):
    states = result.states()
    errors = (
        states.x - pd.concat([driven(0), driven(1, gain=2.0)], ignore_index=True).x
    ) / states.x_sd
    assert errors.std() == pytest.approx(1, abs=0.12)
    assert states.x_sd.median() < 0.04


def test_a_correct_model_keeps_every_observation(result):
    assert (codes(result), result.summary()["run"]["observations"]) == ([], 2000)


@pytest.mark.slow
def test_the_silverbox_predicts_better_for_a_longer_horizon(tmp_path):
    data = shared("data/silverbox/SNLS80mV.csv")
    text = (
        shared("problems/silverbox.toml")
        .read_text(encoding="utf-8")
        .replace("105712]", "46650]\n{}")
    )
    errors = {}
    for setting in ("", "every = 1"):
        (tmp_path / "problem.toml").write_text(text.format(setting))
        problem = nsbl.load(tmp_path / "problem.toml", data=data)
        fit = nsbl.fit(problem, draws=100, disturbances="none")
        assert "x'':x^3" in fit.kept
        errors["record-thinned" in codes(fit)] = fit.predict(data, rows=(70000, 75000)).rmse["V2"]
    assert errors[True] < 0.4e-3 < errors[False]


def test_a_missing_column_is_said_to_be_missing(result):
    renamed = driven(4).rename(columns={"y": "y2"})
    notes = result.predict(renamed, constants={"U": 1}).notes
    assert 'Did you mean "y2"' in notes[0] and "no warm-up" in notes[1]


def test_a_new_file_that_names_its_columns_is_believed(tmp_path):
    record = duffing_record()
    np.savetxt(tmp_path / "bare.csv", np.column_stack([record["t"], record["x"]]), delimiter=",")
    pd.DataFrame(record)[["x", "t"]].to_csv(tmp_path / "named.csv", index=False)
    fit = nsbl.fit(duffing({"file": tmp_path / "bare.csv", "columns": ["t", "x"]}), draws=50)
    scores = [
        fit.predict(tmp_path / name, warmup=200).rmse["x"] for name in ("bare.csv", "named.csv")
    ]
    assert scores[0] == scores[1] < 0.05


def test_a_band_that_blew_up_covers_nothing(result):
    wild = driven(4, rows=100).assign(u=1e300)
    prediction = result.predict(wild, warmup=0, constants={"U": 1e300})
    assert (prediction.diverged, prediction.rmse["y"]) == (1, np.inf)
    assert prediction.coverage["y"] <= 0.01


@pytest.mark.parametrize("horizon", [1, 3, 12])
def test_a_forecast_has_the_error_of_kalmans_predictor(result, horizon):
    decay, kick, sensor = np.exp(-0.2), 0.01 * (1 - np.exp(-0.4)), 0.05**2
    [[ahead]] = linalg.solve_discrete_are([[decay]], [[1]], [[kick]], [[sensor]])
    exact = np.sqrt(0.01 + (ahead - 0.01) * decay ** (2 * horizon - 2) + sensor)
    record = driven(2, rows=5000, gain=1.5)
    prediction = result.predict(record, horizon=horizon, constants={"U": 1.5})
    assert prediction.rmse["y"] == pytest.approx(exact, rel=0.05)
    assert prediction.coverage["y"] == pytest.approx(0.95, abs=0.025)


def test_a_forecast_knows_nothing_of_the_rows_that_it_crosses(result):
    record = driven(2, rows=200)
    moved = record.assign(y=record.y + (record.index == 100))
    before, after = (
        result.predict(r, horizon=5, constants={"U": 1}).to_frame().y_predicted
        for r in (record, moved)
    )
    assert (before - after).abs().gt(1e-6).idxmax() == 105


@pytest.mark.parametrize("horizon", [0, 1.5, 5000])
def test_a_bad_horizon(result, horizon):
    with pytest.raises(nsbl.InputError, match="horizon"):
        result.predict(horizon=horizon)


def test_a_few_simulations_that_blow_up_leave_the_band_to_the_others():
    """Noise carries about one run in eight over the ridge at x = 1, and the record is not one."""
    model = {
        "equations": "x' = -k*x + x^3 + 0.33*xi",
        "observe": {"x": {"value": "x", "noise": 0.02}},
        "parameters": {"k": "normal(1, 0.01)"},
    }
    record = nsbl.simulate(nsbl.Problem(**model), {"k": 1}, times=0.1 * np.arange(400))
    prediction = nsbl.fit(nsbl.Problem(**model, data=record), draws=200).predict(warmup=5)
    assert 0.05 < prediction.diverged < 0.4 and prediction.coverage["x"] > 0.85
    assert np.abs(prediction.to_frame()[["x_lower", "x_upper"]][5:]).max(axis=None) < 1
    assert any("blew up" in note for note in prediction.notes)


def test_a_band_that_fails_says_why(result):
    def notes(record):
        return " ".join(result.predict(record, constants={"U": 1.5}).notes)

    record = driven(2, gain=1.5)
    assert "band" not in notes(record)
    assert "misses something slow" in notes(record.assign(y=record.y + 0.3))
    assert "takes y, u beyond the range" in notes(record.assign(u=5 * record.u, y=4 * record.y))
