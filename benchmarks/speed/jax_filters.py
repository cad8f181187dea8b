"""Hand-written extended Kalman filters in JAX: one RK4 step a row, inside `lax.scan`.

Which layout XLA compiles best depends on the model, so there are three. All integrate the
covariance itself, which takes less arithmetic than nsbl's transition matrix and gathered noise.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from benchmarks.speed.models import Model

Moments = tuple[Any, Any]  # the mean and the covariance, in a filter's own layout


def matrix_filter(model: Model, vector: Array) -> Array:
    """The textbook's form, for one parameter vector."""
    values, size = model.named(vector), len(model.initial_mean)
    source = jnp.zeros((size, size)).at[-1, -1].set(model.process_noise(values) ** 2)

    def drift(mean: Array) -> Array:
        return jnp.stack(model.drift(list(mean), values))

    def slope(mean: Array, covariance: Array) -> Moments:
        flow = jax.jacfwd(drift)(mean) @ covariance
        return drift(mean), flow + flow.T + source

    start = jnp.array(model.initial_mean), jnp.diag(jnp.array(model.initial_sd) ** 2)
    return _scan(model, start, slope, _update_arrays, jnp.zeros(()))


def scalar_filter(model: Model, vector: Array) -> Array:
    """Unrolled into scalars, for one vector: the upper triangle only, and no product with zero."""
    values, size = model.named(vector), len(model.initial_mean)
    source = model.process_noise(values) ** 2
    upper = [(i, j) for i in range(size) for j in range(i, size)]

    def slope(mean: list[Array], covariance: dict[tuple[int, int], Array]) -> Moments:
        drift, jacobian_times = jax.linearize(lambda state: model.drift(state, values), mean)
        flow = [
            jacobian_times([covariance[min(i, j), max(i, j)] for i in range(size)])
            for j in range(size)
        ]
        growth = {(i, j): flow[i][j] + flow[j][i] for i, j in upper}
        growth[upper[-1]] += source
        return drift, growth

    def update(moments: Moments, measured: Array, noise: float) -> tuple[Moments, Array, Array]:
        mean, covariance = moments
        innovation, variance = measured - mean[0], covariance[0, 0] + noise**2
        precision = 1 / variance
        gain = [covariance[0, i] * precision for i in range(size)]
        mean = [x + k * innovation for x, k in zip(mean, gain, strict=True)]
        covariance = {(i, j): covariance[i, j] - gain[i] * covariance[0, j] for i, j in upper}
        return (mean, covariance), innovation, variance

    spread = np.diag(model.initial_sd) ** 2
    start = list(jnp.array(model.initial_mean)), {pair: jnp.array(spread[pair]) for pair in upper}
    return _scan(model, start, slope, update, jnp.zeros(()))


def batch_last_filter(model: Model, vectors: Array) -> Array:
    """Arrays with the batch as their last axis, along which XLA can fill the vector lanes."""
    values, size, count = model.named(vectors.T), len(model.initial_mean), len(vectors)
    source = jnp.zeros((size, size, count)).at[-1, -1].set(model.process_noise(values) ** 2)

    def drift(mean: Array) -> Array:
        return jnp.stack(model.drift(list(mean), values))

    def slope(mean: Array, covariance: Array) -> Moments:
        rates, jacobian_times = jax.linearize(drift, mean)
        flow = jax.vmap(jacobian_times, in_axes=1, out_axes=1)(covariance)
        return rates, flow + flow.swapaxes(0, 1) + source

    moments = jnp.array(model.initial_mean), jnp.diag(jnp.array(model.initial_sd) ** 2)
    start = tuple(jnp.repeat(moment[..., None], count, axis=-1) for moment in moments)
    return _scan(model, start, slope, _update_arrays, jnp.zeros(count))


def batched_filters(model: Model) -> dict[str, Callable[[Array], Array]]:
    """Each maps (count, parameters) to (count,)."""
    return {
        "matrix": jax.vmap(partial(matrix_filter, model)),
        "scalar": jax.vmap(partial(scalar_filter, model)),
        "batch-last": partial(batch_last_filter, model),
    }


def _update_arrays(moments: Moments, measured: Array, noise: float) -> tuple[Moments, Array, Array]:
    mean, covariance = moments
    innovation, variance = measured - mean[0], covariance[0, 0] + noise**2
    gain = covariance[0] / variance
    updated = mean + gain * innovation, covariance - gain[:, None] * covariance[0]
    return updated, innovation, variance


def _scan(
    model: Model,
    start: Moments,
    slope: Callable[[Any, Any], Moments],
    update: Callable[[Moments, Array, float], tuple[Moments, Array, Array]],
    zero: Array,
) -> Array:
    def row(carry: tuple[Moments, Array], measured: Array) -> tuple[tuple[Moments, Array], None]:
        moments, innovation, variance = update(carry[0], measured, model.sensor_noise)
        total = carry[1] + innovation**2 / variance + jnp.log(variance)
        return (_runge_kutta(slope, moments, model.spacing), total), None

    (_, total), _ = jax.lax.scan(row, (start, zero), jnp.asarray(model.measured))
    return -0.5 * (total + len(model.measured) * np.log(2 * np.pi))


def _runge_kutta(slope: Callable[[Any, Any], Moments], start: Moments, step: float) -> Moments:
    def moved(slopes: Moments, length: float) -> Moments:
        return jax.tree.map(lambda y, k: y + length * k, start, slopes)

    k1 = slope(*start)
    k2 = slope(*moved(k1, step / 2))
    k3 = slope(*moved(k2, step / 2))
    k4 = slope(*moved(k3, step))
    return moved(jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4), step / 6)
