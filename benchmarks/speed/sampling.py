"""Time to 1000 effective draws of the airfoil's full model, against emcee and NUTS."""

from typing import Any

import numpy as np

from benchmarks.speed import jax_setup
from benchmarks.speed.contenders import time_jax
from benchmarks.speed.measuring import cores
from benchmarks.speed.models import airfoil_model
from benchmarks.speed.peer_samplers import EMCEE_MOVES, Posterior, Run, run_emcee, run_nuts
from benchmarks.speed.stages import TimedFit, timed_fit
from benchmarks.speed.tables import Table
from nsbl.sampling.convergence import effective_size

_WANTED = 1000
_SEEDS = range(1, 10)
_EMCEE_SECONDS, _NUTS_SECONDS = 20.0, 30.0


def run(quick: bool) -> list[Table]:
    jax_setup.configure()
    model = airfoil_model()
    problem = model.problem()
    warm_up = timed_fit(problem, draws=_WANTED)  # compiles
    fits = [timed_fit(problem, draws=_WANTED, seed=seed) for seed in _SEEDS if not quick]
    fits = sorted(fits or [warm_up], key=lambda fit: fit.search + fit.sampling)
    fit = fits[len(fits) // 2]
    by_name = fit.result.draws(before=True)
    draws = np.column_stack([by_name[name].ravel() for name in model.truth])

    posterior = Posterior(model, draws)
    likelihood = time_jax(model, (32,) if quick else (64, 32))
    batch = len(likelihood.values)
    candidates = posterior.points[: 8 * batch]
    mode = candidates[posterior.log_density(likelihood.function, candidates).argmax()]
    share = 0.15 if quick else 1.0
    runs = [
        ("emcee", run_emcee(posterior, likelihood.function, batch, move, share * _EMCEE_SECONDS))
        for move in EMCEE_MOVES
    ]
    runs.append(("NUTS", run_nuts(posterior, mode, share * _NUTS_SECONDS)))

    rows = [_own_row(fit, len(fits)), *(_peer_row(name, run, draws) for name, run in runs)]
    for row in rows:
        row["Time over nsbl's"] = row[f"s to {_WANTED}"] / rows[0][f"s to {_WANTED}"]
        row["Over nsbl's from the mode"] = row[f"s to {_WANTED}"] / fit.sampling
    note = (
        f"Effective draws are the least bulk ESS over the parameters. nsbl's time is measured, "
        f"and includes its search for the mode; the last column leaves that out. A peer's is "
        f"extrapolated from its effective draws a second, on {cores()} cores, and excludes "
        f"warm-up. Compiling is never timed. The peers start in the posterior (NUTS on the highest "
        f"of {len(candidates)} draws) and know its covariance."
    )
    return [Table(f"Time to {_WANTED} effective draws on the airfoil", rows, note)]


def _own_row(fit: TimedFit, fits: int) -> dict[str, Any]:
    effective = fit.result.summary()["run"]["before"]["effective_draws"]
    assert effective >= _WANTED, f"nsbl stopped at {effective:.0f} effective draws."
    stages = f"search {fit.search:.2f} s, sampling {fit.sampling:.2f} s"
    return {
        "Sampler": "nsbl",
        "Configuration": f"defaults, median of {fits}: {stages}",
        "Ran for, s": fit.search + fit.sampling,
        "Effective draws": float(effective),
        f"s to {_WANTED}": fit.search + fit.sampling,
    }


def _peer_row(name: str, run: Run, reference: np.ndarray) -> dict[str, Any]:
    effective = effective_size(run.chains)
    gap = np.abs(run.chains.mean(axis=(0, 1)) - reference.mean(axis=0)) / reference.std(axis=0)
    limit = 5 * np.sqrt(1 / effective + 1 / _WANTED)
    assert gap.max() < limit, f"A mean by {name} is {gap.max():.2f} sd from nsbl's."
    return {
        "Sampler": name,
        "Configuration": run.configuration,
        "Ran for, s": run.seconds,
        "Effective draws": effective,
        f"s to {_WANTED}": run.seconds * _WANTED / effective,
    }
