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
#: The noise of the last iterations, in accuracies. The fit averages at least two of them.
_FINAL_SHARE = 1.0
#: A run may end when all its iterations together have this share of the noise of such a one.
_POOLED = 0.6
#: A step removes about nine tenths of the distance, so less noise than this share is wasted.
_NOISE_SHARE = 0.1
#: For the same reason, a last step from this many accuracies away ends within one.
_LAST_STEP = 0.8
#: The noise of the first look at a given start, in accuracies.
_BLIND = 10
#: Large amplitudes bring soft directions, in which a small residual hides a large error. So beyond
#: this squared norm the goal shrinks, by at most the second factor. Both are from runs on H4, H6,
#: LiH and N2 out to 3 Å.
_WEAK, _TIGHTEST = 0.14, 0.08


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
        self._next = _BLIND * precision
        self._information = 0.0

    def at_noise_floor(self, found: Evaluation, step: Floats, stalled: int) -> bool:
        """Tell whether the point after ``step`` is expected to be within the accuracy."""
        noise = self._energy(found.residual_stds)
        distance = max(self._energy(found.residuals), abs(float(found.residuals @ step)))
        if not noise:
            return distance < _NOISE_SHARE * self._goal
        pooled = self._information * final_noise(self._goal, len(step))
        if pooled * _POOLED < 1:
            return False
        # From the third such iteration on, a large residual is more likely chance than distance.
        allowance = _LAST_STEP * min(max(pooled - 1, 1), 2) * (1 + stalled / 4)
        return distance - noise < allowance * max(self._goal, noise)

    def _measure(self, amplitudes: Floats) -> Evaluation:
        least = final_noise(self._goal, len(amplitudes))
        # Near the final noise, going all the way saves an iteration.
        self.precision = self._next if self._next > 2 * least else least
        found = self.equations.evaluate(amplitudes, self.precision)
        self._information += bool(found.noise) / self.precision
        ceiling = self.precision / 2 if found.noise else math.inf
        self._next = min(_NOISE_SHARE * self._energy(found.residuals), ceiling)
        strength = max(float(amplitudes @ amplitudes) / _WEAK, 1.0)
        self._goal = self._accuracy * max(strength**-1.5, _TIGHTEST)
        return found

    def _energy(self, residuals: Floats) -> float:
        return float(np.sum(residuals**2 / self._stiffness))
