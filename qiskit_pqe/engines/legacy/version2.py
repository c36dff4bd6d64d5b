"""How runs measured that began in a checkpoint of version 1 or 2, where that has changed since."""

import math
from collections.abc import Sequence

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.primitives.expectation.protocol import Request
from qiskit_pqe.engines.primitives.mitigation.reference import ReferenceMitigation
from qiskit_pqe.engines.primitives.template import Template

#: The fidelity was taken to drift by this much between two jobs, however high it was.
_DRIFT = 0.05


class Version2Reference(ReferenceMitigation):
    """Counts every loss and shift in full, though it may be shot noise, and pools neither."""

    _fitted: Template | None = None

    @property
    def _fidelity(self) -> float:
        return self._findings.fidelity or 1.0

    @property
    def _drift(self) -> float:
        return _DRIFT

    @property
    def _doubt_of_fidelity(self) -> float:
        return 0.0

    def energies(
        self,
        template: Template,
        request: Request,
        amplitudes: Floats,
        thetas: Sequence[float],
        indices: Indices | slice,
    ) -> tuple[Floats, Floats]:
        """Fit the fidelity of each new circuit afresh."""
        if self._fitted is not template:
            self._fitted, self._findings.fidelity_std = template, math.inf
        return super().energies(template, request, amplitudes, thetas, indices)

    def _pooled_shift_cost(self, template: Template, cost: float, std: float) -> float:
        return max(cost, 0.0)
