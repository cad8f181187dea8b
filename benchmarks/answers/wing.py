"""Flutter from decays below it: a wing in pitch and plunge, with a spring that softens at first.

The true flutter speed and fold come from SciPy alone.
"""

import functools
from typing import Any

import numpy as np
from scipy import optimize
from scipy.integrate import solve_ivp

import nsbl

EQUATIONS = """
h'' + 0.2*a'' + (0.01 + lift*U)*h' + 0.25*h + lift*U^2*a = 0
0.2*h'' + 0.25*a'' + damping*a' - moment*U*h' + (spring - moment*U^2)*a
    = candidates(a^2, a^3, a^4, a^5, a'^3, a^2*a')
"""
SPEEDS, NOISE = (0.5, 0.65, 0.8), 0.004  # which is about 4% of the pitch's sd
_MOBILITY = np.linalg.inv([[1, 0.2], [0.2, 0.25]])


def drift(_: float, state: Any, speed: float) -> Any:
    h, a, dh, da = state
    lift = (0.01 + 0.2 * speed) * dh + 0.25 * h + 0.2 * speed**2 * a
    moment = 0.01 * da - 0.08 * speed * dh + (0.25 - 0.08 * speed**2) * a - 1.5 * a**3 + 20 * a**5
    return [dh, da, *(_MOBILITY @ [-lift, -moment])]


def _run(start: Any, times: Any, speed: float) -> Any:
    options = {"args": (speed,), "rtol": 1e-10, "atol": 1e-12}
    return solve_ivp(drift, (0, times[-1]), start, "DOP853", times, **options).y


@functools.cache
def truth() -> dict[str, float]:
    def modes(speed: float) -> Any:
        return np.linalg.eig(np.array([drift(0, 1e-7 * e, speed) for e in np.eye(4)]).T / 1e-7)

    hopf = optimize.brentq(lambda speed: modes(speed)[0].real.max(), 0.5, 1.1)
    values, shapes = modes(hopf)
    shape = shapes[:, (mode := values.real.argmax())] / shapes[1, mode]
    guess = np.r_[0.02 * shape.real[[0, 2]], 2 * np.pi / abs(values[mode].imag), hopf]

    def speed_of_cycle(pitch: float) -> float:
        def miss(unknown: Any) -> Any:
            start = np.array([unknown[0], pitch, unknown[1], 0])
            return _run(start, [unknown[2]], unknown[3])[:, 0] - start

        guess[:] = optimize.fsolve(miss, guess)
        return guess[3]

    pitches = np.arange(0.02, 0.26, 0.02)
    lowest = pitches[np.argmin([speed_of_cycle(pitch) for pitch in pitches])]
    fold = optimize.minimize_scalar(speed_of_cycle, bounds=(lowest - 0.02, lowest + 0.02))
    return {"hopf": hopf, "cycle-fold": fold.fun}


def fitted(seed: int) -> nsbl.Result:
    rng, times = np.random.default_rng(seed), np.arange(0, 100, 0.2)
    data = []
    for speed in SPEEDS:
        path = _run([0, 0.3 * rng.uniform(0.9, 1.1), 0, 0], times, speed)
        h, a = path[:2] + NOISE * rng.standard_normal((2, len(times)))
        data.append({"file": {"t": times, "h": h, "a": a}, "constants": {"U": speed}})
    parameters = dict.fromkeys(("lift", "moment", "damping", "spring"), "positive")
    observe = {"h": "h", "a": "a"}
    return nsbl.fit(
        nsbl.Problem(equations=EQUATIONS, observe=observe, parameters=parameters, data=data)
    )


def trial(seed: int) -> dict[str, Any]:
    found = fitted(seed).dynamics(vary={"U": (0.5, 1.1)})["bifurcations"]
    likeliest = {b["kind"]: b for b in sorted(found, key=lambda b: b["share"])}
    return {kind: likeliest.get(kind) for kind in ("hopf", "cycle-fold")} | {"count": len(found)}


def show(trials: list[dict[str, Any]]) -> None:
    for kind, value in truth().items():
        found = [one[kind]["at"] for one in trials if one[kind]]
        errors = np.abs([at["mean"] / value - 1 for at in found])
        covered = sum(at["interval"][0] <= value <= at["interval"][1] for at in found)
        print(
            f"{kind} at {value:.5f}: found on {len(found)} of {len(trials)}; "
            f"error {np.median(errors):.3%} "
            f"in the median and {errors.max():.3%} at most; covered on {covered}"
        )
    print("Subcritical on", sum(bool(one["hopf"] and one["hopf"]["subcritical"]) for one in trials))
    print("With other bifurcations:", sum(one["count"] > 2 for one in trials))
