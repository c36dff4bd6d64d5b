"""The published amplitude update: a quasi-Newton step, then Pulay's extrapolation."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.equations import Evaluation

#: A denominator below this counts as zero, and is replaced by -1.
_ZERO = 1e-6


@dataclass(frozen=True)
class DIIS:
    """The update of Stair and Evangelista: ``t + r/Δ``, extrapolated by DIIS.

    Attributes:
        history: How many updated vectors are mixed. 1 turns the extrapolation off.
    """

    history: int = 7

    def __post_init__(self) -> None:
        if isinstance(self.history, bool) or not isinstance(self.history, int):
            raise TypeError(f"history must be an integer, got {self.history!r}.")
        if self.history < 1:
            raise ValueError(f"history must be at least 1, got {self.history}.")


class DIISStepper:
    """Mixes the last updated vectors so that their steps cancel as nearly as possible."""

    def __init__(self, denominators: Floats, history: int) -> None:
        self._denominators = np.where(np.abs(denominators) < _ZERO, -1.0, denominators)
        self._seen: deque[Evaluation] = deque(maxlen=history)

    def step(self, latest: Evaluation) -> Floats:
        """Take in a residual vector, and return the next amplitudes."""
        self._seen.append(latest)
        steps = np.array([e.residuals for e in self._seen]) / self._denominators
        updated = np.array([e.amplitudes for e in self._seen]) + steps
        # Noise counts as error that no mixing cancels, which keeps the weights small.
        noise = [np.linalg.norm(e.residual_stds / self._denominators) for e in self._seen]
        errors = np.hstack([steps, np.diag(noise)])
        weights = np.linalg.lstsq((errors[:-1] - errors[-1]).T, -errors[-1], rcond=1e-12)[0]
        return updated[-1] + weights @ (updated[:-1] - updated[-1])
