"""Spends on each iteration only the shots that it can use, until an accuracy is reached.

A residual ``r`` leaves the energy about ``r² / s`` too high, where ``s`` is its :func:`stiffness`.
So both the distance from the solution and the noise are measured as ``Σ r² / s``, in hartree. The
default update fits all iterations so far, each weighted by its noise, so none is thrown away.
"""

import math

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.equations import Equations, Evaluation
from qiskit_pqe.updates.probe import Probe

#: The least stiffness, as a share of the median: a vanishing gap must not take all shots.
_MIN_STIFFNESS = 0.2
#: The noise of the last iterations, as a share of the accuracy. The rest is for the step's error.
_FINAL_SHARE = 0.75
#: A step removes about nine tenths of the distance, so less noise than this share is wasted.
_NOISE_SHARE = 0.1
#: For the same reason, a last step from this many accuracies away ends within one.
_LAST_STEP = 1.0
#: The noise of the first look at a given start, in accuracies.
_BLIND = 10
#: Near equilibrium, slopes are at least this share of the denominators. Below it the goal shrinks,
#: by at most the second factor. Both are from runs on H4, H6, LiH and N2 out to 3 Å.
_USUAL_SLOPE, _TIGHTEST = 0.65, 0.15


def stiffness(denominators: Floats, gaps: Floats) -> Floats:
    """Return a cautious estimate of ``dr/dt``: the smaller of the two classical ones."""
    sizes = np.abs(denominators)
    least = _MIN_STIFFNESS * float(np.median(sizes)) if len(sizes) else 0.0
    return np.maximum(np.minimum(sizes, np.abs(gaps)), least or 1.0)


def final_noise(accuracy: float, count: int) -> float:
    """Return the noise of the last iterations. That of few amplitudes scatters more."""
    return _FINAL_SHARE * accuracy * max(count, 1) / (count + 2)


class AccuracyProbe(Probe):
    """A schedule whose final ``precision`` is an accuracy in hartree.

    The precision that it asks of the equations is the noise to allow, ``Σ std² / s``.
    """

    def __init__(
        self, equations: Equations, maxiter: int, precision: float | None, lowest: bool
    ) -> None:
        super().__init__(equations, maxiter, precision, lowest)
        assert precision is not None
        self._accuracy = self._goal = precision
        self._stiffness = stiffness(equations.denominators, equations.reference_gaps)
        self._slopes = np.maximum(abs(equations.denominators), self._stiffness)
        self._next = _BLIND * precision
        self._seen: list[Evaluation] = []

    def at_noise_floor(self, found: Evaluation, step: Floats, stalled: int) -> bool:
        """Tell whether the point after ``step`` is expected to be within the accuracy."""
        noise = self._energy(found.residual_stds)
        distance = max(self._energy(found.residuals), abs(float(found.residuals @ step)))
        if not noise:
            return distance < _NOISE_SHARE * self._goal
        if self.precision is None or self.precision > self._goal:
            return False
        return distance - noise < _LAST_STEP * max(self._goal, noise) * (1 + stalled / 4)

    def _measure(self, amplitudes: Floats) -> Evaluation:
        least = final_noise(self._goal, len(amplitudes))
        # Near the final noise, going all the way saves an iteration.
        self.precision = self._next if self._next > 2 * least else least
        found = self.equations.evaluate(amplitudes, self.precision)
        ceiling = self.precision / 2 if found.noise else math.inf
        self._next = min(_NOISE_SHARE * self._energy(found.residuals), ceiling)
        shrinkage = (self._softness(found) / _USUAL_SLOPE) ** 2
        self._goal = self._accuracy * min(max(shrinkage, _TIGHTEST), 1.0)
        self._seen.append(found)
        return found

    def _softness(self, found: Evaluation) -> float:
        """Return the least slope towards an earlier point, as a share of the expected one.

        With stretched bonds some directions are soft, and a small residual hides a large error.
        """
        least = 1.0
        for earlier in self._seen:
            offset = found.amplitudes - earlier.amplitudes
            if expected := offset**2 @ self._slopes:
                rise = abs(offset @ (found.residuals - earlier.residuals))
                doubt = math.sqrt(offset**2 @ (found.residual_stds**2 + earlier.residual_stds**2))
                least = min(least, float((rise + doubt) / expected))
        return least

    def _energy(self, residuals: Floats) -> float:
        return float(np.sum(residuals**2 / self._stiffness))
