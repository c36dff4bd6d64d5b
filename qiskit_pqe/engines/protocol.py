"""The two questions that the solvers ask of an engine.

Amplitudes multiply the generators of :meth:`Reference.rotations`, and residuals are signed to
match, so every engine gives the same numbers under every mapper.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.operators.observables import Observable
from qiskit_pqe.updates.equations import Evaluation

#: Engines keep what they prepared for as long as they are given the same tuple.
Excitations = tuple[Excitation, ...]


class ResidualEngine(Protocol):
    """What are the energy and the residuals at these amplitudes?"""

    def evaluate(
        self, excitations: Excitations, amplitudes: Floats, precision: float | None
    ) -> Evaluation:
        """Return the energy and the residual of each excitation."""

    def gaps(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        indices: Indices,
        precision: float | None,
    ) -> Floats:
        """Return ``Eμ - E0`` for some of the excitations."""

    def observe(
        self, excitations: Excitations, amplitudes: Floats, observables: Sequence[Observable | None]
    ) -> list[tuple[float, float]]:
        """Return final expectation values with their standard errors. None is the Hamiltonian."""

    def runnable(self, ansatz: Ansatz, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the circuit of an ansatz as a logical circuit that this engine could run."""


@dataclass(frozen=True)
class Truncation:
    """What the sparse simulator knows of a circuit's energy, in the units of the Hamiltonian.

    Attributes:
        energy: The estimate for the whole circuit, extrapolated to no weight lost.
        variational_energy: The energy of the state in the selected determinants. It is an upper
            bound to that of the ground state.
        uncertainty: How far ``energy`` may be from the circuit's. It is an estimate, not a bound.
        num_determinants: How many determinants were selected.
        threshold: The least that one rotation had to bring to a determinant for it to be selected.
        lost_weight: The sum of the squares of what the dropped rotations would have brought.
    """

    energy: float
    variational_energy: float
    uncertainty: float
    num_determinants: int
    threshold: float
    lost_weight: float


@dataclass(frozen=True, eq=False)
class Weights:
    """Squared residuals over the whole sector.

    Attributes:
        determinants: Every determinant that has weight, apart from the reference.
        values: ``|<Φμ|U†HU|Φ0>|²`` for each, exact or estimated.
        shots: The samples behind an estimate.
        discarded: How many of those fell outside the reference's sector.
        floor: On a noisy sampler, the size of residual that noise may have hidden.
        unseen: The norm of residuals that may have given no count at all.
        doubts: Why the estimate is not to be trusted.
        barred: If the residuals were measured one by one, a mask of the determinants that are not
            to be chosen, because they are lost in noise or would add more of it than they gain.
        unmeasured: The estimated energy of the determinants that were then left unmeasured.
    """

    determinants: Masks
    values: Floats
    shots: int = 0
    discarded: int = 0
    floor: float = 0.0
    unseen: float = 0.0
    doubts: tuple[Diagnostic, ...] = ()
    barred: np.ndarray | None = None
    unmeasured: float = 0.0


class WeightEngine(Protocol):
    """How much of the residual state does each determinant hold?"""

    def weights(self, excitations: Excitations, amplitudes: Floats) -> Weights:
        """Return the squared residuals at these amplitudes."""
