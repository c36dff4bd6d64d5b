"""How far a state is from the goal, as a share for each determinant.

A residual ``r`` is worth ``r²/D`` to second order, as in selected CI (Huron, Malrieu and Rancurel,
J. Chem. Phys. 58, 5745, 1973). The exact ``D = <Φμ|U†HU|Φμ> - E`` costs a circuit for each
determinant. The bare ``Hμμ - H00`` stands in for it, and the run corrects the scale as it goes, by
the energy that its own rounds gained.
"""

import math
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.ci.perturbation import bounded_gaps
from qiskit_pqe.solvers.growth.rule import Progress
from qiskit_pqe.updates.equations import SIGMAS

#: Hartree. A determinant this close brings in others once it is mixed in, so ``r²/D`` is raised
#: by ``(r/D)²`` times this. In the iron atom, 1 mEh of second order stands for 31 mEh.
SMALL_GAP = 0.1


@dataclass(frozen=True)
class _Calibration:
    """How a second-order estimate is turned into the energy that is left out.

    The scale is the energy that rounds gained over the energy that was predicted for them. It is
    1.0 at equilibrium and 1.4 at 1.5 Å.

    Attributes:
        least_gap: No gap counts as less than this share of ``Hμμ - E``, because the reference of a
            stretched bond lies far above the state, among other determinants.
        first_scale: The scale until it has been measured.
        scale_range: The bounds on a measured scale. Less than 1 was seen to end runs too early.
        least_scale: The bound on a scale that follows from an estimated limit. A limit that was
            put too high must not end a run whose residuals are still large.
        negligible: Determinants are ignored if together they hold less than this share of the goal.
    """

    least_gap: float = 0.2
    first_scale: float = 1.4
    scale_range: tuple[float, float] = (1.15, 3.0)
    least_scale: float = 0.5
    negligible: float = 0.01


_CALIBRATION = _Calibration()


@dataclass(frozen=True, eq=False)
class Remainder:
    """What a state still lacks, in units of what the run may leave out.

    Attributes:
        determinants: Those without an operator.
        shares: What each is worth.
        unsolved: What the residuals inside the ansatz are worth together.
        worth: For each operator, what it would cost to drop it.
    """

    determinants: Masks
    shares: Floats
    unsolved: float
    worth: Floats

    @property
    def total(self) -> float:
        """All that is lacking. The goal is met at 1 or less."""
        return float(self.shares.sum()) + self.unsolved


class NormGoal:
    """Leave out squared residuals up to a sum of ``threshold``."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold

    def remainder(self, progress: Progress) -> Remainder:
        """Weigh each determinant by its squared residual. Those of the ansatz do not count."""
        determinants, values = progress.outside
        undone = progress.root.amplitudes * _jacobian_diagonal(progress)
        return Remainder(determinants, values / self._threshold, 0.0, undone**2 / self._threshold)


class EnergyGoal:
    """Leave out an estimated energy of ``accuracy``.

    Attributes:
        limit: The energy that a complete ansatz would reach, once a rule has an estimate of it.
    """

    def __init__(self, accuracy: float) -> None:
        self._accuracy = accuracy
        self.limit: float | None = None
        # The unscaled estimate after each round, with the energy and its standard error.
        self._seen: list[tuple[float, float, float]] = []

    def remainder(self, progress: Progress) -> Remainder:
        """Weigh each determinant by the energy that it should bring."""
        determinants, values = progress.outside
        counted = len(values) * values > _CALIBRATION.negligible * self._accuracy * SMALL_GAP
        determinants = determinants[counted]
        gains = self._gains(_gaps(progress, determinants), values[counted])
        unsolved, scale = 0.0, _CALIBRATION.first_scale
        if (best := progress.root.best) is not None:
            # At the noise floor, what is left of these residuals is noise.
            if progress.root.status != "noise_floor":
                inside = progress.hamiltonian.reference.excited(progress.excitations)
                unsolved = float(self._gains(_gaps(progress, inside), best.residuals**2).sum())
            estimate = unsolved + float(gains.sum())
            scale = self._calibrate(estimate, best.energy, best.energy_std)
            if self.limit is not None and estimate:
                scale = max((best.energy - self.limit) / estimate, _CALIBRATION.least_scale)
        scale /= self._accuracy
        worth = scale * _jacobian_diagonal(progress) * progress.root.amplitudes**2
        return Remainder(determinants, scale * gains, scale * unsolved, worth)

    def _gains(self, gaps: Floats, values: Floats) -> Floats:
        # Levels closer than the accuracy need not be told apart.
        gaps = np.maximum(bounded_gaps(values, gaps), self._accuracy)
        return values / gaps * (1 + SMALL_GAP / gaps)

    def _calibrate(self, estimate: float, energy: float, energy_std: float) -> float:
        """Return the energy gained for each unit of the estimate, since that last halved."""
        earlier = [row for row in self._seen if row[0] > 2 * estimate]
        self._seen.append((estimate, energy, energy_std))
        for old_estimate, old_energy, old_std in reversed(earlier):
            predicted = old_estimate - estimate
            if predicted > SIGMAS * math.hypot(energy_std, old_std):
                return float(np.clip((old_energy - energy) / predicted, *_CALIBRATION.scale_range))
        return _CALIBRATION.first_scale


def _gaps(progress: Progress, determinants: Masks) -> Floats:
    hamiltonian = progress.hamiltonian
    diagonal = hamiltonian.diagonal(determinants)
    bare = np.abs(diagonal - hamiltonian.reference_energy)
    return np.maximum(bare, _CALIBRATION.least_gap * np.abs(diagonal - progress.energy))


def _jacobian_diagonal(progress: Progress) -> Floats:
    """Estimate ``∂rμ/∂tμ`` as ``Hμμ - E``. That errs high, and so towards keeping an operator."""
    hamiltonian = progress.hamiltonian
    diagonal = hamiltonian.diagonal(hamiltonian.reference.excited(progress.excitations))
    return np.abs(diagonal - progress.energy)
