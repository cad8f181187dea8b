"""Time to 1000 effective draws of the airfoil's full model, against emcee and NUTS."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from benchmarks.speed import jax_setup
from benchmarks.speed.contenders import time_jax
from benchmarks.speed.measuring import cores
from benchmarks.speed.models import airfoil_model
from benchmarks.speed.peer_samplers import EMCEE_MOVES, Posterior, Run, run_emcee, run_nuts
from benchmarks.speed.stages import TimedFit, timed_fit
from benchmarks.speed.tables import Table
from nsbl.inference.sampling.diagnostics import effective_size

_WANTED = 1000
_FITS = 5
_EMCEE_SECONDS, _NUTS_SECONDS = 20.0, 30.0


def run(quick: bool) -> list[Table]:
    """nsbl is timed just before and after each peer, since a machine's speed drifts."""
    jax_setup.configure()
    model, seeds = airfoil_model(), itertools.count(1)
    problem = model.problem()
    by_name = timed_fit(problem, draws=_WANTED).result.draws(before=True)  # and compiles
    draws = np.column_stack([by_name[name].ravel() for name in model.truth])

    def fits() -> list[TimedFit]:
        some = itertools.islice(seeds, 1 if quick else _FITS)
        return [timed_fit(problem, draws=_WANTED, seed=seed) for seed in some]

    posterior = Posterior(model, draws)
    likelihood = time_jax(model, (32,) if quick else (64, 32))
    batch = len(likelihood.values)
    candidates = posterior.points[: 8 * batch]
    mode = candidates[posterior.log_density(likelihood.function, candidates).argmax()]
    share = 0.15 if quick else 1.0
    emcee = partial(run_emcee, posterior, likelihood.function, batch)
    peers = [("emcee", partial(emcee, move, share * _EMCEE_SECONDS)) for move in EMCEE_MOVES]
    peers.append(("NUTS", partial(run_nuts, posterior, mode, share * _NUTS_SECONDS)))

    rows, before = [], fits()
    for name, peer in peers:
        row, after = _peer_row(name, peer(), draws), fits()
        rows.append(row | _beside(row[f"s to {_WANTED}"], before + after))
        before = after
    note = (
        f"Effective draws are the least bulk ESS over the parameters. nsbl's time is a median, "
        f"and includes its search for the mode; the last column leaves that out. A peer's is "
        f"extrapolated from its effective draws a second, on {cores()} cores, and excludes "
        f"warm-up. Compiling is never timed. The peers start in the posterior (NUTS on the highest "
        f"of {len(candidates)} draws) and know its covariance."
    )
    return [Table(f"Time to {_WANTED} effective draws on the airfoil", rows, note)]


def _beside(seconds: float, fits: list[TimedFit]) -> dict[str, float]:
    effective = min(fit.result.summary()["run"]["before"]["effective_draws"] for fit in fits)
    assert effective >= _WANTED, f"nsbl stopped at {effective:.0f} effective draws."
    whole = float(np.median([fit.search + fit.sampling for fit in fits]))
    return {
        "nsbl, s": whole,
        "Time over nsbl's": seconds / whole,
        "Over nsbl's from the mode": seconds / float(np.median([fit.sampling for fit in fits])),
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
