"""Shot schedules: how precisely each iteration is measured, and when that is precise enough.

Far from the root, a rough residual gives as good a step as a precise one. So a run starts with few
shots, and takes more as its residuals shrink. The default update fits all iterations so far, each
weighted by its noise, so none is thrown away.
"""

import math
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.equations import Equations, Evaluation


@dataclass(frozen=True)
class ScheduleTuning:
    """The tuned numbers of both schedules. ``shots.millihartree`` is their benchmark."""

    #: Standard errors added to an energy before it is compared, lest few shots win by luck.
    luck: float = 2

    # At a fixed precision:
    #: The noise to aim for, as a share of the last residual norm. A step seldom shrinks the
    #: residual more than fivefold, so the next one still stands above its noise.
    norm_share: float = 0.1
    #: About a thousand shots. With fewer, the errors of the errors are too large.
    coarsest_precision: float = 0.03
    #: How much coarser than the final precision a start is measured, before its residual is known.
    #: That takes 1/64 of the shots, so little is lost if the start was already close.
    first_precision: float = 8
    #: The noise floor, in units of the noise. A step from noisy residuals leaves an error as large
    #: as the noise, so the next norm is about √2 times it.
    floor: float = 1.5
    #: The floor widens by this with each iteration without progress, as stated errors omit drift.
    floor_growth: float = 0.2

    # At an accuracy:
    #: The least element of the Jacobian's diagonal, as a share of the median: a vanishing gap must
    #: not take all shots.
    least_diagonal: float = 0.2
    #: The noise of the last iterations, in accuracies. The fit averages at least two of them.
    final_share: float = 1.0
    #: A run may end when all its iterations together have this share of the noise of such a one.
    pooled_share: float = 0.6
    #: A step removes about nine tenths of the distance, so less noise than this share is wasted.
    distance_share: float = 0.1
    #: For the same reason, a last step from this many accuracies away ends within one.
    last_step: float = 0.8
    #: The noise of the first look at a given start, in accuracies.
    first_noise: float = 10
    #: Large amplitudes bring soft directions, in which a small residual hides a large error. So
    #: beyond this squared norm the goal shrinks. It is from runs on H4, H6, LiH and N2 out to 3 Å.
    weak_norm: float = 0.14
    #: The goal shrinks by at most this factor, from the same runs.
    tightest_goal: float = 0.08


TUNING = ScheduleTuning()
#: The variance of a three-point residual over that of an energy, assumed until noise is reported.
_THREE_POINT_VARIANCE = 1.5


def jacobian_diagonal(denominators: Floats, gaps: Floats) -> Floats:
    """Return a cautious estimate of each ``dr/dt``: the smaller of the two classical ones.

    Args:
        denominators: The Møller-Plesset ``Δ``, of shape ``(n,)``, in hartree.
        gaps: ``<Φμ|H|Φμ> - <Φ0|H|Φ0>``, likewise.
    """
    sizes = np.abs(denominators)
    least = TUNING.least_diagonal * float(np.median(sizes)) if len(sizes) else 0.0
    return np.maximum(np.minimum(sizes, np.abs(gaps)), least or 1.0)


def final_noise(accuracy: float, count: int) -> float:
    """Return the noise of the last iterations, in hartree. That of few amplitudes scatters more."""
    return TUNING.final_share * accuracy * max(count, 1) / (count + 2)


class ShotSchedule:
    """Evaluates the equations at a precision that only tightens, and keeps the best iteration.

    Each iteration's precision is the final one times a power of two: the largest that keeps the
    noise below a share of the last residual norm. Without a final precision there is no schedule,
    and every iteration is left to the engine.

    Attributes:
        equations: The residuals.
        remaining: The iterations that are still allowed.
        best: The point of lowest energy, or if that is not the goal, of smallest residual.
        precision: That of the last evaluation.
    """

    def __init__(
        self, equations: Equations, maxiter: int, precision: float | None, lowest: bool
    ) -> None:
        self.equations, self.remaining, self._lowest = equations, maxiter, lowest
        self._final, self.precision = precision, precision
        self._ceiling = TUNING.coarsest_precision
        self._wanted = TUNING.first_precision * (precision or 0.0)
        self.best: Evaluation | None = None

    def evaluate(self, amplitudes: Floats) -> Evaluation:
        """Measure the residuals."""
        self.precision = self.next_precision(len(amplitudes))
        found = self.equations.evaluate(amplitudes, self.precision)
        if self.precision:
            self.learn(found, self.precision)
        self.remaining -= 1
        if self.best is None or self._rank(found, self.best) < self._rank(self.best, found):
            self.best = found
        return found

    def next_precision(self, count: int) -> float | None:
        """Return the precision for the next iteration, which has ``count`` amplitudes."""
        if not self._final:
            return self._final
        ratio = min(self._wanted, self._ceiling) / self._final
        return float(self._final * 2 ** math.floor(math.log2(max(ratio, 1))))

    def learn(self, found: Evaluation, precision: float) -> None:
        """Take in what an iteration at ``precision`` gave."""
        assumed = math.sqrt(_THREE_POINT_VARIANCE * len(found.amplitudes) or 1)
        gain = found.noise / precision or assumed
        self._wanted = TUNING.norm_share * found.norm / gain
        if found.noise:
            self._ceiling = precision

    def at_noise_floor(self, found: Evaluation, step: Floats, stalled: int) -> bool:
        """Tell whether to stop after ``step``, with ``stalled`` iterations without progress."""
        floor = TUNING.floor + TUNING.floor_growth * stalled
        return self.precision == self._final and found.norm < floor * found.noise

    def _rank(self, point: Evaluation, rival: Evaluation) -> float:
        if self._lowest and math.isfinite(point.excess(rival)):
            return point.energy + TUNING.luck * point.energy_std
        return point.norm + point.noise


class AccuracySchedule(ShotSchedule):
    """A schedule whose final ``precision`` is an accuracy in hartree.

    A residual ``r`` leaves the energy about ``r² / s`` too high, where ``s`` is its element of the
    :func:`jacobian_diagonal`. So the distance from the solution is ``Σ r² / s``, and the precision
    that this asks of the equations is the noise to allow, ``Σ std² / s``. Both are in hartree.
    """

    def __init__(
        self, equations: Equations, maxiter: int, precision: float | None, lowest: bool
    ) -> None:
        super().__init__(equations, maxiter, precision, lowest)
        assert precision is not None
        self._accuracy = self._goal = precision
        self._diagonal = jacobian_diagonal(equations.denominators, equations.reference_gaps)
        self._wanted = TUNING.first_noise * precision
        self._information = 0.0

    def next_precision(self, count: int) -> float:
        """Return the noise to allow. Near the final noise, going all the way saves an iteration."""
        least = final_noise(self._goal, count)
        return self._wanted if self._wanted > 2 * least else least

    def learn(self, found: Evaluation, precision: float) -> None:
        """Take in the distance from the solution, and the size of the amplitudes."""
        self._information += bool(found.noise) / precision
        ceiling = precision / 2 if found.noise else math.inf
        self._wanted = min(TUNING.distance_share * self._energy(found.residuals), ceiling)
        strength = max(float(found.amplitudes @ found.amplitudes) / TUNING.weak_norm, 1.0)
        self._goal = self._accuracy * max(strength**-1.5, TUNING.tightest_goal)

    def at_noise_floor(self, found: Evaluation, step: Floats, stalled: int) -> bool:
        """Tell whether the point after ``step`` is expected to be within the accuracy."""
        noise = self._energy(found.residual_stds)
        distance = max(self._energy(found.residuals), abs(float(found.residuals @ step)))
        if not noise:
            return distance < TUNING.distance_share * self._goal
        pooled = self._information * final_noise(self._goal, len(step))
        if pooled * TUNING.pooled_share < 1:
            return False
        # From the third such iteration on, a large residual is more likely chance than distance.
        allowance = TUNING.last_step * min(max(pooled - 1, 1), 2) * (1 + stalled / 4)
        return distance - noise < allowance * max(self._goal, noise)

    def _energy(self, residuals: Floats) -> float:
        return float(np.sum(residuals**2 / self._diagonal))
