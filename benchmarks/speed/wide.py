"""Problems with many candidates, which use only what the first release had. Run, it fits 200."""

import numpy as np
from scipy.integrate import solve_ivp

import nsbl
from benchmarks.speed.measuring import peak_megabytes, timed

FLOWS = {
    "Lorenz": (
        lambda x, y, z: [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z],
        (-8, 7, 27),
        0.01,
    ),
    "Roessler": (lambda x, y, z: [-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)], (6, 0, 0.3), 0.05),
    "Halvorsen": (
        lambda x, y, z: [
            -1.4 * a - 4 * b - 4 * c - b * b for a, b, c in ((x, y, z), (y, z, x), (z, x, y))
        ],
        (-5, 0, 0),
        0.01,
    ),
}
TERMS = {"Lorenz": 7, "Roessler": 7, "Halvorsen": 12}
ROWS, NOISE = 1000, 0.02


def _problem(names, libraries, drift, start, spacing):
    t = spacing * np.arange(ROWS)
    path = solve_ivp(drift, (0, t[-1]), start, t_eval=t, rtol=1e-10, atol=1e-12).y
    path += (
        NOISE
        * path.std(axis=1, keepdims=True)
        * np.random.default_rng(0).standard_normal(path.shape)
    )
    return nsbl.Problem(
        equations="\n".join(
            f"{name}' = {library}" for name, library in zip(names, libraries, strict=True)
        ),
        observe={name: name for name in names},
        data={"t": t} | dict(zip(names, path, strict=True)),
    )


def thirty(name):
    """Three states, each with every product up to the second degree. And how many are real."""
    flow, start, spacing = FLOWS[name]
    libraries = ["candidates(1, x, y, z, degree=2)"] * 3
    return _problem("xyz", libraries, lambda _, s: flow(*s), start, spacing), TERMS[name]


def lorenz_96(count=10):
    """Each equation is offered 20 terms: those of its five neighbours, less one square."""
    names = [f"x{index}" for index in range(count)]
    libraries, truth = [], set()
    for index, name in enumerate(names):
        near = [names[(index + step) % count] for step in range(-2, 3)]
        products = [f"{a}*{b}" for i, a in enumerate(near) for b in near[i:]][:-1]
        libraries.append(f"candidates(1, {', '.join(near + products)})")
        truth |= {
            f"{name}':{term}"
            for term in ("1", name, f"{near[0]}*{near[1]}", f"{near[1]}*{near[3]}")
        }

    def drift(_, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    start = solve_ivp(drift, (0, 10), 8 + 0.01 * (np.arange(count) == 0), rtol=1e-9).y[:, -1]
    return _problem(names, libraries, drift, start, 0.01), truth


if __name__ == "__main__":
    problem, truth = lorenz_96()
    seconds, result = timed(lambda: nsbl.fit(problem))
    kept = set(result.kept)
    print(f"Lorenz-96: {len(kept & truth)} of {len(truth)} real terms, {len(kept - truth)} false,")
    print(f"in {seconds:.0f} s and {peak_megabytes():.0f} MB")
