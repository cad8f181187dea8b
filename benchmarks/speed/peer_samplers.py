"""emcee and NumPyro's NUTS on the JAX filter, handed the posterior's place and shape for free."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import emcee
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import hmc

from benchmarks.speed.jax_filters import batch_last_filter, scalar_filter
from benchmarks.speed.jax_setup import Batched
from benchmarks.speed.measuring import best_seconds, cores
from benchmarks.speed.models import Model

EMCEE_MOVES = {
    "stretch move": emcee.moves.StretchMove,
    "differential evolution": emcee.moves.DEMove,
    "KDE move": emcee.moves.KDEMove,
}
_NUTS_WARMUP = 200  # under 150, NumPyro's last window is too short to settle the step size
_NUTS_STRIDE = 10  # draws between looks at the clock
_LOG_VARIANCE = np.log(1 + 0.5**2)  # of the example's lognormal priors, whose cov is 0.5


@dataclass(frozen=True)
class Run:
    configuration: str
    seconds: float
    chains: np.ndarray  # (chains, draws, parameters)


class Posterior:
    """The airfoil's full model, flat in the questionable terms, in coordinates that make the
    given draws white. B and sigma are taken by their logarithms.
    """

    def __init__(self, model: Model, draws: np.ndarray) -> None:
        self.model, self._is_log = model, np.isin(list(model.truth), ("B", "sigma"))
        unbent = draws.copy()
        unbent[:, self._is_log] = np.log(draws[:, self._is_log])
        self._centre, self._root = unbent.mean(axis=0), np.linalg.cholesky(np.cov(unbent.T))
        self.points = np.linalg.solve(self._root, (unbent - self._centre).T).T

    def vectors(self, points: np.ndarray, xp: Any = np) -> np.ndarray:
        unbent = self._centre + points @ self._root.T
        return xp.where(self._is_log, xp.exp(unbent * self._is_log), unbent)

    def log_prior(self, vectors: np.ndarray, xp: Any = np) -> np.ndarray:
        p = self.model.named(vectors.T)
        misfit = xp.log(p["B"] / 0.2) ** 2 + xp.log(p["sigma"] / 0.002) ** 2
        is_inside = (abs(p["e1"] + 1) < 1) & (abs(p["e2"] + 1) < 1)
        return xp.where(is_inside, -0.5 * misfit / _LOG_VARIANCE, -xp.inf)

    def log_density(self, likelihood: Batched, points: np.ndarray) -> np.ndarray:
        vectors = self.vectors(points)
        values = likelihood(vectors) + self.log_prior(vectors)
        return np.where(np.isfinite(values), values, -np.inf)


def run_emcee(
    posterior: Posterior, likelihood: Batched, batch: int, move: str, seconds: float
) -> Run:
    """The walkers start on draws from the posterior, so nothing is spent on burn-in."""
    walkers = 2 * batch  # half of them move at a time
    distinct = np.unique(posterior.points, axis=0)
    starts = np.random.default_rng(0).choice(distinct, walkers, replace=False)
    density = partial(posterior.log_density, likelihood)
    sampler = emcee.EnsembleSampler(
        walkers, starts.shape[1], density, moves=EMCEE_MOVES[move](), vectorize=True
    )
    random_state = np.random.RandomState(0).get_state()
    state = emcee.State(starts, log_prob=density(starts), random_state=random_state)
    density(starts[:batch])  # compiles
    kept, began = [], time.perf_counter()
    for step in sampler.sample(state, iterations=None, store=False):
        kept.append(step.coords.copy())
        if (elapsed := time.perf_counter() - began) > seconds:
            break
    return Run(f"{move}, {walkers} walkers", elapsed, posterior.vectors(np.stack(kept, axis=1)))


def run_nuts(posterior: Posterior, mode: np.ndarray, seconds: float) -> Run:
    """A chain on each core. In white coordinates the unit mass matrix is the ideal dense one.

    Compiling, and the warm-up that tunes the step size, are not timed.
    """
    name, potential, is_forward = _cheapest_gradient(posterior, mode)
    initialise, transition = hmc(potential, algo="NUTS")

    def start(key: Array) -> Any:
        return initialise(
            jnp.asarray(mode),
            _NUTS_WARMUP,
            step_size=0.5,
            adapt_mass_matrix=False,
            forward_mode_differentiation=is_forward,
            rng_key=key,
        )

    @jax.pmap
    def advance(state: Any) -> tuple[Any, Array]:
        def step(state: Any, _: None) -> tuple[Any, Array]:
            state = transition(state)
            return state, state.z

        return jax.lax.scan(step, state, length=_NUTS_STRIDE)

    state = jax.pmap(start)(jax.random.split(jax.random.PRNGKey(0), cores()))
    for _ in range(_NUTS_WARMUP // _NUTS_STRIDE + 2):
        state, _ = jax.block_until_ready(advance(state))
    kept, began = [], time.perf_counter()
    while (elapsed := time.perf_counter() - began) < seconds:
        state, points = advance(state)
        kept.append(np.asarray(points))
    chains = posterior.vectors(np.concatenate(kept, axis=1))
    return Run(f"{cores()} chains, {name}", elapsed, chains)


def _cheapest_gradient(
    posterior: Posterior, point: np.ndarray
) -> tuple[str, Callable[[Array], Array], bool]:
    def potential(likelihood: Callable[[Model, Array], Array], point: Array) -> Array:
        vector = posterior.vectors(point, jnp)
        return -likelihood(posterior.model, vector) - posterior.log_prior(vector, jnp)

    layouts = {
        "scalar": scalar_filter,
        "batch-last": lambda model, vector: batch_last_filter(model, vector[None])[0],
    }
    trials = []
    for layout, likelihood in layouts.items():
        for mode, differentiate in (("forward", jax.jacfwd), ("reverse", jax.grad)):
            function = partial(potential, likelihood)
            gradient = jax.jit(differentiate(function)).lower(point).compile()
            seconds = best_seconds(lambda gradient=gradient: np.asarray(gradient(point)), 0.1)
            name = f"{layout} layout, {mode} mode"
            trials.append((seconds, name, function, mode == "forward"))
    return min(trials)[1:]
