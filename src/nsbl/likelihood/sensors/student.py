"""Student's t, whose heavy tails take spikes and dropouts."""

import numpy as np
from scipy import special

from nsbl.arrays import Floats
from nsbl.likelihood.compiler.graph import Value
from nsbl.likelihood.sensors.observation import PseudoObservation
from nsbl.likelihood.special import student_peak

_OUTLYING = 3.5  # sds, beyond which a heavy tail explains an error better than the state can


class Student:
    def linearised(
        self, error: Value, variance: Value, noise_variance: Value, freedom: Value
    ) -> PseudoObservation:
        """The prediction's error is taken as Student's t, which is exact if the state is known.

        A far reading then counts as one with a large noise, and hardly moves the state. A near one
        is blamed on the sensor only by the sensor's share of the variance.
        """
        square = (freedom + 1.0) * (1.0 + error * error / (freedom * variance)).apply("log")
        peak = student_peak(freedom)
        equivalent = variance / (peak * peak)
        size = (square * equivalent).apply("sqrt")
        innovation = error.apply("if_less", 0.0, -size, size)
        distance = error * error / (_OUTLYING**2 * variance)
        doubt = 1.0 / (1.0 + distance * distance * distance)
        blame = 1.0 - doubt * (1.0 - noise_variance / variance)
        inflated = variance + blame * (error * error - noise_variance) / (freedom + 1.0)
        return PseudoObservation(error, 1.0 / inflated, innovation, equivalent, square)

    def tail(self, score: Value, freedom: Value) -> tuple[Value, Value]:
        spread = 1.0 + score * score / freedom
        gain = (freedom + 0.125) / (freedom + 0.375)
        square = gain * gain * freedom * spread.apply("log")
        ratio = square.apply("if_less", 1e-8, gain, (square / (score * score)).apply("sqrt"))
        return score * ratio, gain * gain / (ratio * spread)

    def errors(self, normals: Floats, freedom: Floats, rng: np.random.Generator) -> Floats:
        return rng.standard_t(freedom, normals.shape)

    def reach(self, freedom: float) -> float:
        return float(special.stdtrit(freedom, 0.975))

    def normal_scores(self, innovations: Floats, freedom: float) -> Floats:
        """An innovation is the root of the deviance, which leads back to t."""
        t = np.sqrt(freedom * np.expm1(innovations**2 / (freedom + 1)))
        tails = special.stdtr(freedom, -t) + 1e-300
        return np.asarray(-np.sign(innovations) * special.ndtri(tails))
