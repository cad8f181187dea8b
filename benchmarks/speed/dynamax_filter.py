"""A model's log-likelihood by cd-dynamax's extended Kalman filter."""

from typing import NamedTuple

import diffrax
import jax.numpy as jnp
from cd_dynamax import EKFHyperParams, cdnlgssm_filter
from cd_dynamax.src.continuous_discrete_nonlinear_gaussian_ssm import cdnlgssm_utils as parts
from jax import Array

from benchmarks.speed.models import Model

# Cheapest first. Its default, Dopri5 with steps of 0.01, would take far longer than any of these.
SOLVERS = (diffrax.Euler, diffrax.Heun, diffrax.Bosh3, diffrax.Tsit5)


def dynamax_filter(model: Model, solver: diffrax.AbstractSolver, vector: Array) -> Array:
    """One fixed step a row, with no warnings and no states stored."""

    class Drift(NamedTuple):
        params: Array

        def f(self, x: Array, u: Array | None = None, t: Array | None = None) -> Array:
            return jnp.stack(model.drift(list(x), model.named(self.params)))

    identity = jnp.eye(len(model.initial_mean))
    noise = model.process_noise(model.named(vector))
    parameters = parts.ParamsCDNLGSSM(
        initial=parts.ParamsLGSSMInitial(
            mean=parts.LearnableVector(jnp.array(model.initial_mean)),
            cov=parts.LearnableMatrix(jnp.diag(jnp.array(model.initial_sd) ** 2)),
        ),
        dynamics=parts.ParamsCDNLGSSMDynamics(
            drift=Drift(vector),
            diffusion_coefficient=parts.LearnableMatrix(noise * identity[:, -1:]),
            diffusion_cov=parts.LearnableMatrix(jnp.eye(1)),
            approx_order=1.0,
        ),
        emissions=parts.ParamsCDNLGSSMEmissions(
            emission_function=parts.LearnableLinear(identity[:1], jnp.zeros(1)),
            emission_cov=parts.LearnableMatrix(model.sensor_noise**2 * jnp.eye(1)),
        ),
    )
    stepping = {
        "solver": solver,
        "dt0": 1.001 * model.spacing,  # clipped to the row, so that rounding adds no second step
        "max_steps": 1,
        "adjoint": diffrax.ForwardMode(),  # a plain loop, with nothing kept for gradients
        "throw": False,
    }
    filtered = cdnlgssm_filter(
        parameters,
        jnp.asarray(model.measured)[:, None],
        model.spacing * jnp.arange(len(model.measured))[:, None],
        EKFHyperParams(state_order="first", diffeqsolve_settings=stepping),
        output_fields=["marginal_loglik"],
        warn=False,
    )
    return filtered.marginal_loglik
