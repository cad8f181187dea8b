import numpy as np

from nsbl.inference.sampling.convergence import Effort, run_until_converged


def test_chains_that_never_mix_are_given_up_long_before_the_budget_ends():
    rng, sweeps = np.random.default_rng(0), []
    homes = rng.normal(size=(64, 2))

    def sweep():
        sweeps.append(1)
        return homes + 0.01 * rng.normal(size=homes.shape)

    draws = run_until_converged(sweep, Effort(1000, most=3_000_000), lambda _: None)
    assert draws.is_stuck and not draws.is_converged and 64 * len(sweeps) < 400_000
