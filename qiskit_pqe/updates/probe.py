"""Asks for residuals with as few shots as will do, and remembers the best iteration.

Each iteration's precision is the final one times a power of two: the largest that keeps the noise
below a share of the last residual norm.
"""

import math

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.equations import Equations, Evaluation

#: The noise to aim for, as a share of the last residual norm. A step seldom shrinks the
#: residual more than fivefold, so the next one still stands above its noise.
_NOISE_SHARE = 0.1
#: About a thousand shots. With fewer, the errors of the errors are too large.
_COARSEST = 0.03
#: How much coarser than the final precision a start is measured, before its residual is known.
#: That takes 1/64 of the shots, so little is lost if the start was already close.
_BLIND = 8
#: The variance of a three-point residual over that of an energy, assumed until noise is reported.
_THREE_POINT_VARIANCE = 1.5
#: Standard errors added to an energy before it is compared, so that few shots do not win by luck.
LUCK = 2
#: The noise floor, in units of the noise. A step from noisy residuals leaves an error as large as
#: the noise, so the next norm is about √2 times it. The floor widens with each iteration that makes
#: no progress, because stated errors omit drift.
_FLOOR, _FLOOR_GROWTH = 1.5, 0.2


class Probe:
    """The equations, with a count of their evaluations and a precision that only tightens.

    Attributes:
        best: The point of lowest energy, or if that is not the goal, of smallest residual.
        precision: That of the last evaluation.
    """

    def __init__(
        self, equations: Equations, maxiter: int, precision: float | None, lowest: bool
    ) -> None:
        self.equations, self.remaining, self._lowest = equations, maxiter, lowest
        self._final, self.precision = precision, precision
        self._ceiling, self._wanted = _COARSEST, _BLIND * (precision or 0.0)
        self.best: Evaluation | None = None

    def at_noise_floor(self, found: Evaluation, step: Floats, stalled: int) -> bool:
        """Tell whether to stop after ``step``, with ``stalled`` iterations without progress."""
        floor = _FLOOR + _FLOOR_GROWTH * stalled
        return self.precision == self._final and found.norm < floor * found.noise

    def evaluate(self, amplitudes: Floats) -> Evaluation:
        """Measure the residuals."""
        found = self._measure(amplitudes)
        self.remaining -= 1
        if self.best is None or self._rank(found, self.best) < self._rank(self.best, found):
            self.best = found
        return found

    def _measure(self, amplitudes: Floats) -> Evaluation:
        if self._final:
            ratio = min(self._wanted, self._ceiling) / self._final
            self.precision = self._final * 2 ** math.floor(math.log2(max(ratio, 1)))
        found = self.equations.evaluate(amplitudes, self.precision)
        if self.precision:
            assumed = math.sqrt(_THREE_POINT_VARIANCE * len(amplitudes) or 1)
            gain = found.noise / self.precision or assumed
            self._wanted = _NOISE_SHARE * found.norm / gain
            if found.noise:
                self._ceiling = self.precision
        return found

    def _rank(self, point: Evaluation, rival: Evaluation) -> float:
        if self._lowest and math.isfinite(point.excess(rival)):
            return point.energy + LUCK * point.energy_std
        return point.norm + point.noise
