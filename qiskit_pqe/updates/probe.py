"""Asks for residual vectors with as few shots as will do, and remembers the best."""

import math

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.equations import Equations, Evaluation

#: The noise to aim for, as a share of the last residual norm.
_NOISE_SHARE = 0.1
#: About a thousand shots. With fewer, the errors of the errors are too large.
_COARSEST = 0.03
#: How much coarser than the final precision a start is measured, before its residual is known.
_BLIND = 8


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

    @property
    def is_final(self) -> bool:
        """Whether the last evaluation had all the shots that the run will ever use."""
        return self.precision == self._final

    def evaluate(self, amplitudes: Floats) -> Evaluation:
        """Measure one residual vector."""
        if self._final:
            ratio = min(self._wanted, self._ceiling) / self._final
            self.precision = self._final * 2 ** math.floor(math.log2(max(ratio, 1)))
        found = self.equations.evaluate(amplitudes, self.precision)
        self.remaining -= 1
        if self.precision:
            gain = found.noise / self.precision or math.sqrt(1.5 * len(amplitudes) or 1)
            self._wanted = _NOISE_SHARE * found.norm / gain
            if found.noise:
                self._ceiling = self.precision
        if self.best is None or self._rank(found, self.best) < self._rank(self.best, found):
            self.best = found
        return found

    def _rank(self, point: Evaluation, rival: Evaluation) -> float:
        if self._lowest and math.isfinite(point.excess(rival)):
            # A coarse measurement is not to win by luck.
            return point.energy + 2 * point.energy_std
        return point.norm + point.noise
