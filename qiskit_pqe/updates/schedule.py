"""Shot schedules: how precisely each iteration is measured, and when that is precise enough.

Far from the root, a rough residual gives as good a step as a precise one. So a run starts with few
shots, and takes more as its residuals shrink. The default update fits all iterations so far, each
weighted by its noise, so none is thrown away.
"""

import math
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates import jacobian
from qiskit_pqe.updates.equations import Equations, Evaluation
from qiskit_pqe.updates.jacobian import Distance, Jacobian, jacobian_diagonal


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
    #: The noise of the last iterations, in accuracies. The fit averages at least two of them.
    final_share: float = 1.0
    #: A run may end when its distance from the root is expected to be this share of the accuracy,
    final_distance: float = 0.6
    #: and is within the accuracy by this many standard deviations. With few amplitudes, the
    #: distance is often several times its mean.
    sigmas: float = 2.0
    #: After this many iterations without progress, more is allowed: stated errors omit drift.
    patience: int = 3
    #: A step removes about nine tenths of the distance, so less noise than this share is wasted.
    distance_share: float = 0.1
    #: The noise of the first look at a given start, in accuracies.
    first_noise: float = 10
    # The rest is from runs with modelled noise on H2, H3, H4, LiH, N2 and water, out to 4 Å.
    #: A further step along soft directions takes them as no softer than this, lest it overshoot.
    softest_step: float = 0.2
    #: That step is at most this long, in radians.
    longest_soft_step: float = 0.1


TUNING = ScheduleTuning()
#: The variance of a three-point residual over that of an energy, assumed until noise is reported.
_THREE_POINT_VARIANCE = 1.5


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

    def amend(self, point: Floats) -> Floats:
        """Return where to measure next, given the point that the default update proposes."""
        return point

    def distance(self, point: Floats) -> Distance:
        """Return by how much a point's energy may lie above the root's, if that is estimated."""
        return Distance()

    def _rank(self, point: Evaluation, rival: Evaluation) -> float:
        if self._lowest and math.isfinite(point.excess(rival)):
            return point.energy + TUNING.luck * point.energy_std
        return point.norm + point.noise


class AccuracySchedule(ShotSchedule):
    """A schedule whose final ``precision`` is an accuracy in hartree.

    It goes on until the :mod:`distance from the root <.jacobian>` is within that.
    The precision that it asks of the equations is the noise to allow, ``Σ std² / s`` in hartree,
    where ``s`` is the Jacobian's diagonal.
    """

    def __init__(
        self, equations: Equations, maxiter: int, precision: float | None, lowest: bool
    ) -> None:
        super().__init__(equations, maxiter, precision, lowest)
        assert precision is not None
        self._accuracy = self._goal = precision
        self._diagonal = jacobian_diagonal(equations.denominators, equations.reference_gaps)
        self._wanted, self._is_final = TUNING.first_noise * precision, False
        self._seen: list[Evaluation] = []
        self._jacobian = Jacobian(np.zeros(0), np.zeros(0), np.zeros((0, 0)))

    def next_precision(self, count: int) -> float:
        """Return the noise to allow. Near the final noise, going all the way saves an iteration."""
        least = final_noise(self._goal, count)
        self._is_final = self._wanted <= 2 * least
        return least if self._is_final else self._wanted

    def learn(self, found: Evaluation, precision: float) -> None:
        """Take in the size of the residuals, and how soft the Jacobian is at these amplitudes."""
        self._seen.append(found)
        ceiling = precision / 2 if found.noise else math.inf
        self._wanted = min(TUNING.distance_share * self._energy(found.residuals), ceiling)
        if len(found.amplitudes):
            matrix = self.equations.reference_matrix
            self._jacobian = Jacobian.at(found.amplitudes, matrix, self._diagonal, self._lowest)
            # Rounded, so that the last digits of an eigenvalue never change what is asked for.
            softness = float(f"{np.mean(1 / abs(self._jacobian.curvatures)):.3g}")
            self._goal = self._accuracy / softness

    def at_noise_floor(self, found: Evaluation, step: Floats, stalled: int) -> bool:
        """Tell whether the point after ``step`` is expected to be within the accuracy."""
        residuals, curvatures = self._jacobian.along(found.residuals), self._jacobian.curvatures
        measured = float(np.sum(residuals**2 / abs(curvatures)))
        if not found.noise:
            distance = max(measured, abs(float(found.residuals @ step)))
            return distance < TUNING.distance_share * self._accuracy
        allowed = 1 + max(stalled - TUNING.patience, 0) / 4
        if self._is_final and self.precision:
            # The engine may keep to fewer shots than it is asked for.
            allowed *= max(self._energy(found.residual_stds) / self.precision, 1.0)
        mean, spread = self.distance(found.amplitudes + step)
        # Iterations that contradict each other may predict a root, so the last one must be near it.
        typical = max(mean, jacobian.TUNING.error**2 * measured) / TUNING.final_distance
        return max(typical, mean + TUNING.sigmas * spread) < allowed * self._accuracy

    def amend(self, point: Floats) -> Floats:
        """Go on along the soft directions, as far as their residuals stand above the noise."""
        if not (self._lowest and self._seen[-1].noise):
            return point
        scales, curvatures, directions = self._jacobian
        residuals, variance = self._predict(point)
        is_soft = curvatures < jacobian.TUNING.soft
        soft, noise = residuals * is_soft, variance * np.count_nonzero(is_soft)
        share = math.sqrt(max(1 - noise / (soft @ soft or math.inf), 0.0))
        step = directions @ (share * soft / np.maximum(curvatures, TUNING.softest_step)) / scales
        return point - step / max(float(np.linalg.norm(step)) / TUNING.longest_soft_step, 1.0)

    def distance(self, point: Floats) -> Distance:
        """Return the expected ``rᵀ J⁻¹ r`` at a point, or 0 if there was no noise to leave any."""
        if not any(found.noise for found in self._seen):
            return Distance()
        (residuals, variance), curvatures = self._predict(point), self._jacobian.curvatures
        mean = np.sum((residuals**2 + variance) / abs(curvatures))
        spread = np.sum((2 * variance + 4 * residuals**2) * variance / curvatures**2)
        return Distance(float(mean), math.sqrt(spread))

    def _rank(self, point: Evaluation, rival: Evaluation) -> float:
        # Early energies are too rough to show a gain that the residuals show clearly.
        doubt = TUNING.luck * math.hypot(point.energy_std, rival.energy_std)
        if abs(point.energy - rival.energy) < doubt:
            return point.norm + point.noise
        return super()._rank(point, rival)

    def _predict(self, point: Floats) -> tuple[Floats, float]:
        """Return the residual at a point along each eigenvector, and the variance of each.

        Each iteration predicts it by the Jacobian. Distant and noisy ones count for less.
        """
        scales, curvatures, directions = self._jacobian
        places, residuals, stds = (
            np.array([getattr(found, name) for found in self._seen])
            for name in ("amplitudes", "residuals", "residual_stds")
        )
        changes = (point - places) * scales @ directions * curvatures
        variances = (stds / scales) ** 2 + (jacobian.TUNING.error * changes) ** 2
        weights = 1 / (variances.mean(axis=1) + 1e-30)
        predictions = self._jacobian.along(residuals) + changes
        return weights @ predictions / weights.sum(), float(1 / weights.sum())

    def _energy(self, residuals: Floats) -> float:
        return float(np.sum(residuals**2 / self._diagonal))
