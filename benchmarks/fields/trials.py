"""Simulated drug trials, from the closed form of one compartment with first-order absorption."""

import time

import numpy as np

import nsbl

TRUTH = {"ka_typical": 1.5, "CL_typical": 2.8, "V_typical": 32.0, "noise_conc": 0.5}
TRUTH |= {"ka_spread": 0.5, "CL_spread": 0.2, "V_spread": 0.15, "weight_on_CL": 0.75}
TIMES = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
DOSE = 320.0


def trial(subjects, seed):
    """Weight acts on clearance. Age does not, and elimination does not saturate."""
    rng = np.random.default_rng([seed, subjects])
    weight, age = 70 * rng.lognormal(0, 0.25, subjects), rng.uniform(20, 70, subjects)
    ka, clearance, volume = (
        rng.lognormal(np.log(TRUTH[f"{name}_typical"]), TRUTH[f"{name}_spread"], (subjects, 1))
        for name in ("ka", "CL", "V")
    )
    k = clearance * (weight[:, None] / 70) ** TRUTH["weight_on_CL"] / volume
    conc = DOSE / volume * ka / (ka - k) * (np.exp(-k * TIMES) - np.exp(-ka * TIMES))
    columns = {"id": np.arange(subjects), "weight": weight, "age": age}
    return {name: np.repeat(values, len(TIMES)) for name, values in columns.items()} | {
        "t": np.tile(TIMES, subjects),
        "conc": (conc + rng.normal(0, TRUTH["noise_conc"], conc.shape)).ravel(),
    }


def problem(data):
    median = "CL_typical*(weight/70)^weight_on_CL*(age/45)^age_on_CL"
    return nsbl.Problem(
        equations="gut' = -ka*gut\nC' = ka*gut/V - CL/V*C - saturation*C^2",
        observe={"conc": "C"},
        inputs={"weight": "weight", "age": "age"},
        initial={"gut": DOSE, "C": 0},
        parameters={
            "ka": {"each": "lognormal(median=ka_typical, sigma=ka_spread)"},
            "CL": {"each": f"lognormal(median={median}, sigma=CL_spread)"},
            "V": {"each": "lognormal(median=V_typical, sigma=V_spread)"},
            "ka_typical": "lognormal(median=1, sigma=1)",
            **dict.fromkeys(("CL_typical", "V_typical"), "positive"),
            **dict.fromkeys(("ka_spread", "CL_spread", "V_spread"), "positive"),
            **dict.fromkeys(("weight_on_CL", "age_on_CL", "saturation"), "questionable"),
        },
        data=data,
        time="t",
        group="id",
        start=0,
    )


def run(subjects, seed):
    began = time.perf_counter()
    summary = nsbl.fit(problem(trial(subjects, seed))).summary()
    table = summary["parameters"]
    return {
        "subjects": subjects,
        "seconds": round(time.perf_counter() - began, 1),
        "real kept": "weight_on_CL" in summary["kept"],
        "false pruned": set(summary["kept"]) <= {"weight_on_CL"},
        "covered": np.mean(
            [table[n]["interval"][0] < x < table[n]["interval"][1] for n, x in TRUTH.items()]
        ),
        "warnings": [warning["code"] for warning in summary["warnings"]],
    }
