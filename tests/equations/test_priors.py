import numpy as np
import pytest
from scipy import stats

from nsbl.equations.declarations import declare

BLEND = stats.Mixture(
    [stats.Normal(mu=-1, sigma=0.2), stats.Normal(mu=1, sigma=0.5)], weights=[0.25, 0.75]
)


@pytest.mark.parametrize(
    ("value", "reference"),
    [
        ("uniform(-2, pi)", stats.uniform(-2, 2 + np.pi)),
        ("normal(1, 0.5, min=0)", stats.truncnorm(-2, np.inf, 1, 0.5)),
        ("normal(0, 1, min=9, max=10)", stats.truncnorm(9, 10)),
        ("lognormal(median=10, sigma=0.7)", stats.lognorm(0.7, scale=10)),
        ("lognormal(median=0.2, cov=0.5)", stats.lognorm(np.sqrt(np.log(1.25)), scale=0.2)),
        ("gamma(3, rate=2)", stats.gamma(3, scale=0.5)),
        ("mixture(normal(-1, 0.2), 3*normal(1, 0.5))", BLEND),
        (BLEND, BLEND),
    ],
)
def test_priors_match_scipys(value, reference):
    distribution, levels = declare("a", value, "test").distribution, np.linspace(0.01, 0.99, 12)
    points = distribution.quantile(levels)
    np.testing.assert_allclose(reference.cdf(points), levels, atol=1e-5)
    np.testing.assert_allclose(
        distribution.log_density(points), reference.logpdf(points), rtol=1e-9
    )
