"""Metropolis moves guided by a mixture that resembles the target.

A chain either jumps to an independent draw, which crosses between modes and is all that a
near-Gaussian target needs, or takes a Crank-Nicolson step, which works however poor the
resemblance (Cotter, Roberts, Stuart and White, Statistical Science 28, 2013).
"""

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.mixtures.estimation import em
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.inference.mixtures.student import StudentMixture
from nsbl.inference.sampling.convergence import LogDensity

_STEP_ACCEPTANCE = 0.35


class GuidedChains:
    def __init__(
        self, log_density: LogDensity, points: Floats, guide: Mixture, rng: np.random.Generator
    ) -> None:
        self.log_density, self.rng = log_density, rng
        self.points, self.values = points, log_density(points)
        self.step, self.jump_share, self.jump_rate = 0.7, 0.5, 0.25
        self.follow(guide)

    def follow(self, guide: Mixture) -> None:
        self.guide = StudentMixture(guide)
        self._guide_values = self.guide.log_density(self.points)

    def replace_laggards(self) -> None:
        """During warm-up, move chains stranded far below the rest onto others."""
        reach = 10 + 4 * np.sqrt(self.points.shape[1])
        stranded = self.values < np.median(self.values) - reach
        donors = self.rng.choice(np.flatnonzero(~stranded), stranded.sum())
        self.points = self.points.copy()
        for array in (self.points, self.values, self._guide_values):
            array[stranded] = array[donors]

    def sweep(self, tune: bool = False) -> Floats:
        rng, count = self.rng, len(self.points)
        jumps = rng.random(count) < self.jump_share
        # Now and then a much shorter step, which frees a chain from where the guide is too thin.
        steps = np.minimum(self.step * np.exp(0.3 - 0.7 * rng.standard_exponential(count)), 1.0)
        proposals = self.guide.nudge(self.points, steps, rng)
        proposals[jumps] = self.guide.draw(int(jumps.sum()), rng)
        values, guide_values = self.log_density(proposals), self.guide.log_density(proposals)
        gain = (values - guide_values) - (self.values - self._guide_values)
        accepted = self.accepted = -rng.standard_exponential(count) < gain
        self.points = np.where(accepted[:, None], proposals, self.points)
        self.values = np.where(accepted, values, self.values)
        self._guide_values = np.where(accepted, guide_values, self._guide_values)
        if tune and 0 < jumps.sum() < count:
            surplus = accepted[~jumps].mean() - _STEP_ACCEPTANCE
            self.step = float(np.clip(self.step * np.exp(0.7 * surplus), 1e-4, 0.7))
            self.jump_rate += 0.2 * (accepted[jumps].mean() - self.jump_rate)
            self.jump_share = float(np.clip(3 * self.jump_rate, 0.05, 0.8))
        return self.points


def best_guide(training: Floats, held_out: Floats, current: Mixture | None = None) -> Mixture:
    """Double the kernels while that explains the held-out points better."""

    def score(mixture: Mixture) -> float:
        return float(StudentMixture(mixture).log_density(held_out).mean())

    best = em(training, 1)
    best_score = score(best)
    for kernels in (2, 4, 8, 16):
        if len(training) < 10 * kernels * (training.shape[1] + 1):
            break
        trial = em(training, kernels, iterations=30)
        trial_score = score(trial)
        if trial_score < best_score + 0.01:
            break
        best, best_score = trial, trial_score
    if current is None:
        return best
    options = [best, current]
    if len(current.means) == 1 and len(best.means) == 1:  # with few draws, halfway beats both
        means = (best.means + current.means) / 2
        options.append(Mixture(np.zeros(1), means, (best.covariances + current.covariances) / 2))
    return max(options, key=score)


def blend(main: Mixture, reserve: Mixture, share: float) -> Mixture:
    parts = (main.with_mass(np.log1p(-share)), reserve.with_mass(np.log(share)))
    return Mixture(
        np.concatenate([part.log_weights for part in parts]),
        np.concatenate([part.means for part in parts]),
        np.concatenate([part.covariances for part in parts]),
    )
