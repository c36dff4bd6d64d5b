"""How runs measured that began in a checkpoint of version 1 or 2, where that has changed since."""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.primitives.expectation.protocol import Request
from qiskit_pqe.engines.primitives.mitigation.reference import ReferenceMitigation
from qiskit_pqe.engines.primitives.template import Template
from qiskit_pqe.updates.equations import Equations, Evaluation
from qiskit_pqe.updates.jacobian import jacobian_diagonal
from qiskit_pqe.updates.schedule import ShotSchedule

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


class Version2Schedule(ShotSchedule):
    """Reaches an accuracy with a diagonal Jacobian, and aims lower where amplitudes are large.

    Its numbers are part of the file format, and will never change.
    """

    def __init__(
        self, equations: Equations, maxiter: int, precision: float | None, lowest: bool
    ) -> None:
        super().__init__(equations, maxiter, precision, lowest)
        assert precision is not None
        self._accuracy = self._goal = precision
        self._diagonal = jacobian_diagonal(equations.denominators, equations.reference_gaps)
        self._wanted, self._information = 10 * precision, 0.0

    def next_precision(self, count: int) -> float:
        """Return the noise to allow."""
        return self._wanted if self._wanted > 2 * self._least(count) else self._least(count)

    def learn(self, found: Evaluation, precision: float) -> None:
        """Take in the distance from the solution, and the size of the amplitudes."""
        self._information += bool(found.noise) / precision
        ceiling = precision / 2 if found.noise else math.inf
        self._wanted = min(0.1 * self._energy(found.residuals), ceiling)
        strength = max(float(found.amplitudes @ found.amplitudes) / 0.14, 1.0)
        self._goal = self._accuracy * max(strength**-1.5, 0.08)

    def at_noise_floor(self, found: Evaluation, step: Floats, stalled: int) -> bool:
        """Tell whether the point after ``step`` is expected to be within the accuracy."""
        noise = self._energy(found.residual_stds)
        distance = max(self._energy(found.residuals), abs(float(found.residuals @ step)))
        if not noise:
            return distance < 0.1 * self._goal
        pooled = self._information * self._least(len(step))
        allowance = 0.8 * min(max(pooled - 1, 1), 2) * (1 + stalled / 4)
        return 0.6 * pooled >= 1 and distance - noise < allowance * max(self._goal, noise)

    def _least(self, count: int) -> float:
        return self._goal * max(count, 1) / (count + 2)

    def _energy(self, residuals: Floats) -> float:
        return float(np.sum(residuals**2 / self._diagonal))
