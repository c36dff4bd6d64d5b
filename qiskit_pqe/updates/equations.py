"""What a root finder may ask about the amplitude equations, and what it gets back."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.diagnostics import Diagnostic

#: Standard errors by which two energies must differ before one counts as lower.
SIGMAS = 4.0


class Halt(Exception):
    """An engine ends the run, which returns its best point with this status and note."""

    def __init__(
        self,
        status: Literal["budget", "too_noisy", "out_of_memory"],
        note: Diagnostic | None = None,
    ) -> None:
        super().__init__(status, note)
        self.status, self.note = status, note


class OutOfBudget(Halt):
    """The next measurement would cost more than the run may spend."""

    def __init__(self, note: Diagnostic | None = None) -> None:
        super().__init__("budget", note)


@dataclass(frozen=True)
class Evaluation:
    """The energy and the residuals at one point.

    Attributes:
        amplitudes: The point, of shape ``(n,)``.
        energy: ``E0 = <Φ0|U†HU|Φ0>``.
        residuals: ``r[μ] = <Φμ|U†HU|Φ0>``, of shape ``(n,)``.
        energy_std: Standard error of the energy; zero without noise.
        residual_stds: Standard error of each residual; zeros without noise.
        gaps: ``Eμ - E0`` with ``Eμ = <Φμ|U†HU|Φμ>``, where it came at no extra cost.
        biased: Whether a device's noise may have shifted these figures, beyond their standard
            errors. Such an energy says nothing beside one that was worked out classically.
    """

    amplitudes: Floats
    energy: float
    residuals: Floats
    energy_std: float
    residual_stds: Floats
    gaps: Floats | None = None
    biased: bool = False

    @property
    def norm(self) -> float:
        """The 2-norm of the residuals."""
        return float(np.linalg.norm(self.residuals))

    @property
    def noise(self) -> float:
        """The norm that noise alone would give the residuals."""
        return float(np.linalg.norm(self.residual_stds))

    def excess(self, other: "Evaluation") -> float:
        """Return how far the energy lies above another's, beyond what noise could explain."""
        if self.biased != other.biased:
            return -np.inf
        return self.energy - other.energy - SIGMAS * math.hypot(self.energy_std, other.energy_std)


class Equations(Protocol):
    """The equations ``r(t) = 0`` of one ansatz. Both methods may raise :class:`Halt`."""

    @property
    def denominators(self) -> Floats:
        """Møller-Plesset ``Δ``, the published estimate of ``-dr/dt``. Any sign, or zero."""

    @property
    def reference_energy(self) -> float:
        """``<Φ0|H|Φ0>``."""

    @property
    def reference_gaps(self) -> Floats:
        """``<Φμ|H|Φμ> - <Φ0|H|Φ0>``, which is known without measuring."""

    @property
    def reference_matrix(self) -> Floats:
        """``<Φμ|H|Φν>`` with the reference first, of shape ``(n + 1, n + 1)``, likewise."""

    def evaluate(self, amplitudes: Floats, precision: float | None) -> Evaluation:
        """Measure the residuals. A precision of None leaves it to the estimator."""

    def gaps(self, amplitudes: Floats, indices: Indices, precision: float | None) -> Floats:
        """Measure ``Eμ - E0`` for the operators at ``indices``."""
