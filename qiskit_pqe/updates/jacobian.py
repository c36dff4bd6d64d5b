"""The classical estimate of the Jacobian ``dr/dt``, and the energy that residuals are worth.

Residuals ``r`` leave the energy about ``rᵀ J⁻¹ r`` too high, which is a point's *distance* from the
root. The Jacobian is taken as ``J[μ, ν] = <Φμ|H - E|Φν>``, which needs no measurement. Its low
eigenvalues are the *soft* directions, in which a small residual hides a large error.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_pqe.arrays import Floats


@dataclass(frozen=True)
class JacobianTuning:
    """The tuned numbers of the estimate, from runs on H2, H3, H4, LiH, N2 and water out to 4 Å."""

    #: The least element of the diagonal, as a share of the median: a vanishing gap must not take
    #: all shots.
    least_diagonal: float = 0.2
    #: The least eigenvalue, in units of the diagonal. Below this, it is mostly the model's error.
    least_curvature: float = 0.1
    #: A direction is soft below this eigenvalue: the update's step goes less than half of the way.
    soft: float = 0.5
    #: The relative error of the change in the residuals that it predicts.
    error: float = 0.3


TUNING = JacobianTuning()


def jacobian_diagonal(denominators: Floats, gaps: Floats) -> Floats:
    """Return a cautious estimate of each ``dr/dt``: the smaller of the two classical ones.

    Args:
        denominators: The Møller-Plesset ``Δ``, of shape ``(n,)``, in hartree.
        gaps: ``<Φμ|H|Φμ> - <Φ0|H|Φ0>``, likewise.
    """
    sizes = np.abs(denominators)
    least = TUNING.least_diagonal * float(np.median(sizes)) if len(sizes) else 0.0
    return np.maximum(np.minimum(sizes, np.abs(gaps)), least or 1.0)


class Distance(NamedTuple):
    """By how much an energy is expected to lie above the root's, and the error of that."""

    mean: float = 0.0
    std: float = 0.0


class Jacobian(NamedTuple):
    """The estimate at some amplitudes, diagonalised.

    Attributes:
        scales: The square root of the :func:`jacobian_diagonal`. Residuals are divided by it and
            amplitudes are multiplied by it, so that ``J`` is near the identity.
        curvatures: The eigenvalues of that scaled matrix, none of them near zero.
        directions: Its eigenvectors, as columns.
    """

    scales: Floats
    curvatures: Floats
    directions: Floats

    @classmethod
    def at(cls, amplitudes: Floats, matrix: Floats, diagonal: Floats, lowest: bool) -> "Jacobian":
        """Return the estimate, with ``E`` as the projection on the reference.

        Args:
            amplitudes: Of shape ``(n,)``.
            matrix: ``<Φμ|H|Φν>`` with the reference first, of shape ``(n + 1, n + 1)``.
            diagonal: The :func:`jacobian_diagonal`.
            lowest: Whether the root is the ground state, at which ``J`` is positive.
        """
        lowering = matrix[0, 1:] @ np.tan(np.clip(amplitudes, -np.pi / 4, np.pi / 4))
        energy = matrix[0, 0] + (min(lowering, 0.0) if lowest else lowering)
        jacobian, scales = matrix[1:, 1:] - energy * np.eye(len(amplitudes)), np.sqrt(diagonal)
        values, directions = np.linalg.eigh(jacobian / np.outer(scales, scales))
        signs = 1.0 if lowest else np.copysign(1.0, values)
        return cls(scales, signs * np.maximum(signs * values, TUNING.least_curvature), directions)

    @property
    def sensitivities(self) -> Floats:
        """The distance that a unit variance of each residual brings, per hartree."""
        return self.directions**2 @ (1 / abs(self.curvatures)) / self.scales**2

    def stiffened(self) -> "Jacobian":
        """Return the same without any soft direction."""
        sizes = np.maximum(abs(self.curvatures), TUNING.soft)
        return self._replace(curvatures=np.copysign(sizes, self.curvatures))

    def along(self, residuals: Floats) -> Floats:
        """Return the scaled residuals along each eigenvector."""
        return residuals / self.scales @ self.directions

    def distance(self, residuals: Floats, stds: Floats) -> Distance:
        """Return ``rᵀ J⁻¹ r`` of measured residuals, less what their noise adds to it."""
        vectors = self.directions / self.scales[:, None]
        inverse = vectors / self.curvatures @ vectors.T
        plain, noise = float(residuals @ inverse @ residuals), float(np.diag(inverse) @ stds**2)
        value = float(np.clip(plain - noise, min(plain, 0.0), max(plain, 0.0)))
        quadratic = float(np.sum((inverse * np.outer(stds, stds)) ** 2))
        linear = float(np.sum((inverse @ residuals * stds) ** 2)) * value / (plain or 1.0)
        return Distance(value, math.sqrt(2 * quadratic + 4 * linear))
