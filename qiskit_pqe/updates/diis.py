"""The published amplitude update: a quasi-Newton step, then Pulay's extrapolation.

Over the last iterations ``i``, with steps ``e[i] = r[i] / Δ``, the next amplitudes are::

    t = Σ c[i] (t[i] + e[i]),    where c minimises |Σ c[i] e[i]|² + Σ c[i]² |σ[i] / Δ|², Σ c[i] = 1.

The second sum, over the residuals' standard errors ``σ``, vanishes without noise. The step is that
of Stair and Evangelista, PRX Quantum 2, 030301 (2021), and the extrapolation that of Pulay, Chem.
Phys. Lett. 73, 393 (1980).
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.equations import Evaluation

#: A denominator below this counts as zero, and is replaced by -1.
_ZERO = 1e-6
#: Combinations of steps this much smaller than the largest are rounding, and get no weight.
_RCOND = 1e-12


@dataclass(frozen=True)
class DIIS:
    """The update of Stair and Evangelista: ``t + r/Δ``, extrapolated by DIIS.

    Attributes:
        history: How many iterations are mixed. 1 turns the extrapolation off.
    """

    history: int = 7

    def __post_init__(self) -> None:
        if isinstance(self.history, bool) or not isinstance(self.history, int):
            raise TypeError(f"history must be an integer, got {self.history!r}.")
        if self.history < 1:
            raise ValueError(f"history must be at least 1, got {self.history}.")


class DIISStepper:
    """Mixes the last updated amplitudes so that their steps cancel as nearly as possible."""

    def __init__(self, denominators: Floats, history: int) -> None:
        self._denominators = np.where(np.abs(denominators) < _ZERO, -1.0, denominators)
        self._seen: deque[Evaluation] = deque(maxlen=history)

    def step(self, latest: Evaluation) -> Floats:
        """Take in an iteration's residuals, and return the next amplitudes."""
        self._seen.append(latest)
        steps = np.array([e.residuals for e in self._seen]) / self._denominators
        updated = np.array([e.amplitudes for e in self._seen]) + steps
        # Noise counts as error that no mixing cancels, which keeps the weights small.
        noise = [np.linalg.norm(e.residual_stds / self._denominators) for e in self._seen]
        errors = np.hstack([steps, np.diag(noise)])
        weights = np.linalg.lstsq((errors[:-1] - errors[-1]).T, -errors[-1], rcond=_RCOND)[0]
        return updated[-1] + weights @ (updated[:-1] - updated[-1])
