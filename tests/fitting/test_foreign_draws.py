"""`prune` on what other samplers write."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import nsbl
from nsbl.fitting.foreign_draws import read_draws
from tests.support import codes, run_nsbl, shared

ROWS = 400


def posterior(seed=0):
    """beta.1 is 10 sd from zero, and beta.2 is half of one."""
    normals = np.random.default_rng(seed).standard_normal((3, ROWS))
    return {"beta.1": 1 + 0.1 * normals[0], "beta.2": 0.05 + 0.1 * normals[1], "mu": normals[2]}


def write_stan(path, columns, warm_up=0, thin=1, is_adapted=True):
    rows = [",".join(f"{x:.6g}" for x in (-7, *row)) for row in zip(*columns.values(), strict=True)]
    early = [",".join(["-900", *[f"{50 + i}"] * len(columns)]) for i in range(0, warm_up, thin)]
    settings = {"method": "sample", "num_warmup": warm_up or 1000, "thin": thin}
    settings["save_warmup"] = str(bool(warm_up)).lower()
    lines = [f"# {key} = {value}" for key, value in settings.items()]
    lines += [",".join(["lp__", *columns]), *early, *["# Adaptation terminated"] * is_adapted]
    path.write_text("\n".join([*lines, *rows, "#  Elapsed Time: 1 seconds", ""]), encoding="utf-8")
    return path


def probabilities(source, **keys):
    found = nsbl.prune(source, ["beta"], **keys).summary()["parameters"]
    return [found[name]["probability"] for name in ("beta.1", "beta.2")]


@pytest.mark.parametrize(("thin", "is_adapted"), [(1, True), (3, True), (1, False), (3, False)])
def test_saved_warm_up_is_no_draw(tmp_path, thin, is_adapted):
    path = write_stan(tmp_path / "a.csv", posterior(), 100, thin, is_adapted)
    assert read_draws(path).checked("mu") == pytest.approx(posterior()["mu"], rel=1e-5)


def test_the_command_joins_a_file_for_each_chain(tmp_path):
    paths = [write_stan(tmp_path / f"{seed}.csv", posterior(seed)) for seed in range(3)]
    joined = np.concatenate([posterior(seed)["mu"] for seed in range(3)])
    assert read_draws(paths).checked("mu") == pytest.approx(joined, rel=1e-5)
    done = run_nsbl("prune", *paths, "--questionable", "beta[1],beta[2]", "--json")
    verdicts = json.loads(done.stdout)["parameters"]
    assert verdicts["beta.1"]["probability"] > 0.99 > 0.5 > verdicts["beta.2"]["probability"]
    with pytest.raises(nsbl.InputError, match="given twice"):
        read_draws([paths[0], paths[0]])
    other = write_stan(tmp_path / "other.csv", posterior() | {"tau": np.ones(ROWS)})
    with pytest.raises(nsbl.InputError, match=r"other\.csv.*tau"):
        read_draws([paths[0], other])


@pytest.mark.parametrize("kind", ["square", "missing", "many"])
def test_generated_quantities_have_no_say(tmp_path, kind):
    noise = np.random.default_rng(1).standard_normal((600, ROWS))
    generated = {
        "square": {"square": posterior()["beta.2"] ** 2},
        "missing": {"ratio": np.r_[np.nan, noise[0, 1:]]},
        "many": {f"y_rep.{index + 1}": row for index, row in enumerate(noise)},
    }[kind]
    plain = probabilities(write_stan(tmp_path / "a.csv", posterior()))
    assert probabilities(write_stan(tmp_path / "b.csv", posterior() | generated)) == plain


def test_chosen_columns_are_reported_and_checked():
    draws = posterior() | {"ratio": np.r_[np.nan, np.ones(ROWS - 1)], "tau": posterior(1)["mu"]}
    reported = nsbl.prune(draws, ["beta"], columns=["mu"]).summary()["parameters"]
    assert list(reported) == ["beta.1", "beta.2", "mu"]
    with pytest.raises(nsbl.InputError, match="draw 1 of ratio"):
        nsbl.prune(draws, ["beta"], columns=["ratio"])


def test_another_parameter_moves_as_a_gaussian_conditioned_on_zero():
    normals = np.random.default_rng(0).standard_normal((2, 20_000))
    draws = {"b": 0.8 + normals[0], "c": 3 + 0.8 * normals[0] + 0.6 * normals[1]}
    after = nsbl.prune(draws, ["b"]).summary()["parameters"]["c"]
    assert (after["mean"], after["sd"]) == pytest.approx((3 - 0.8 * 0.8, 0.6), abs=0.05)


@pytest.mark.parametrize("is_file", [False, True])
@pytest.mark.parametrize("labels", [[1, 2, 3], ["dose", "age", "sex"]])
def test_an_element_is_known_by_its_label(tmp_path, labels, is_file):
    values = np.stack(list(posterior().values()), axis=-1).reshape(4, -1, 3)
    source = xr.Dataset({"beta": (("chain", "draw", "term"), values)}, {"term": labels})
    if is_file:
        source.to_netcdf(tmp_path / "a.nc", group="posterior", engine="h5netcdf")
        source = tmp_path / "a.nc"
    names = [f"beta[{label}]" for label in labels[:2]]
    assert nsbl.prune(source, names).kept == names[:1]


def test_cmdstans_own_files():
    columns = read_draws([shared(f"data/stan/logistic_output_{n}.csv") for n in range(1, 5)])
    assert list(columns.values) == columns.sampled == ["beta.1", "beta.2"]
    assert len(columns.checked("beta.1")) == 400


@pytest.mark.parametrize(
    ("centre", "sd", "is_lost"),
    [(0.3, 0.05, False), (0, 100, False), (4, 0.5, True), (6, 1, True)],
)
def test_a_prior_that_cannot_be_divided_out_is_named(centre, sd, is_lost):
    """The likelihood has this centre and sd, and the draws are exact."""
    variance = 1 / (0.1**-2 + sd**-2)
    draws = np.random.default_rng(0).normal(centre * variance / sd**2, variance**0.5, 4000)
    result = nsbl.prune({"b": draws}, ["b"], priors={"b": "normal(0, 0.1)"})
    assert ("prior-dominates" in codes(result)) == is_lost


@pytest.mark.parametrize(
    ("centre", "prior", "is_piled"),
    [(0.3, (-0.2, 0.2), True), (0.3, (-1, 1), False), (-0.05, (0, 1), False)],
)
def test_a_bound_that_cuts_the_draws_off_is_named_unless_it_is_zero(centre, prior, is_piled):
    ends = (np.array(prior) - centre) / 0.05
    draws = stats.truncnorm(*ends, centre, 0.05).rvs(4000, random_state=0)
    result = nsbl.prune({"b": draws}, ["b"], priors={"b": f"uniform{prior}"})
    assert ("prior-bound" in codes(result)) == is_piled


def test_a_binary_file_may_hold_stans_columns(tmp_path):
    np.savez(tmp_path / "a.npz", b=posterior()["beta.1"], lp__=posterior()["mu"])
    assert nsbl.prune(tmp_path / "a.npz", ["b"]).kept == ["b"]


@pytest.mark.parametrize("name", ["accept_stat__", "density"])
def test_warm_up_is_known_without_the_column_lp(tmp_path, name):
    path = write_stan(tmp_path / "a.csv", posterior(), 100)
    path.write_text(path.read_text().replace("lp__", name))
    assert len(read_draws(path).checked("mu")) == ROWS


def test_repeated_labels_stop_only_the_variable_that_has_them():
    twice = np.stack([posterior()["mu"], posterior(1)["mu"]], axis=-1)[None]
    variables = {"b": (("chain", "draw"), [posterior()["beta.1"]])}
    source = xr.Dataset(variables | {"y": (("chain", "draw", "site"), twice)}, {"site": ["a", "a"]})
    assert nsbl.prune(source, ["b"]).kept == ["b"]
    with pytest.raises(nsbl.InputError, match="two elements of y have one label"):
        nsbl.prune(source, ["y[a]"])


def test_a_missing_draw_is_placed_in_its_own_file(tmp_path):
    broken = posterior(1) | {"beta.2": np.r_[np.nan, posterior(1)["beta.2"][1:]]}
    paths = [write_stan(tmp_path / "a.csv", posterior()), write_stan(tmp_path / "b.csv", broken)]
    with pytest.raises(nsbl.InputError, match=r"b\.csv, line 7: beta\.2 is missing"):
        nsbl.prune(paths, ["beta"])


@pytest.mark.parametrize("kind", ["simplex", "covariance", "cholesky"])
def test_a_constrained_array_of_stans_hides_no_later_parameter(tmp_path, kind):
    rng = np.random.default_rng(0)
    factors = np.tril(rng.uniform(0.2, 1, (200, 3, 3)))
    values, dimensions = {
        "simplex": (rng.dirichlet([3, 3, 3], 200), 2),
        "covariance": (factors @ factors.mT, 6),
        "cholesky": (factors / np.linalg.norm(factors, axis=2, keepdims=True), 3),
    }[kind]
    indices = np.ndindex(values.shape[1:])
    columns = {".".join(["w", *(str(k + 1) for k in i)]): values[:, *i] for i in indices}
    columns |= dict(zip(["beta", "sigma", "derived"], rng.normal(3, 1, (3, 200)), strict=True))
    head, *rows = pd.DataFrame(columns).to_csv(index=False, float_format="%.6g").splitlines()
    metric = "# Diagonal elements of inverse mass matrix:\n# " + ", ".join(["1"] * (dimensions + 2))
    (tmp_path / "stan.csv").write_text("\n".join([head, "# Adaptation terminated", metric, *rows]))
    result = nsbl.prune(tmp_path / "stan.csv", ["beta"])
    assert {"sigma", "derived"} & set(result.summary()["parameters"]) == {"sigma"}
    result.report(tmp_path / "page.html")  # whose figures once took the first column for the term
