"""The amplitude equations of one ansatz, as the root finders see them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.updates.equations import Evaluation


@dataclass
class AnsatzEquations:
    """One equation ``<Φμ|U†HU|Φ0> = 0`` for each excitation.

    Attributes:
        run: Measures the residuals, and records each iteration.
        excitations: The operators, in the order in which they act.
        to_parameters: Makes of the amplitudes what a callback is shown.
    """

    run: Run
    excitations: Excitations
    to_parameters: Callable[[Floats], Floats]

    @cached_property
    def denominators(self) -> Floats:
        """Møller-Plesset ``Δ``."""
        hamiltonian = self.run.hamiltonian
        return hamiltonian.denominators(hamiltonian.reference.excited(self.excitations))

    @property
    def reference_energy(self) -> float:
        """``<Φ0|H|Φ0>``."""
        return self.run.hamiltonian.reference_energy

    @cached_property
    def reference_gaps(self) -> Floats:
        """``<Φμ|H|Φμ> - <Φ0|H|Φ0>``."""
        hamiltonian = self.run.hamiltonian
        diagonal = hamiltonian.diagonal(hamiltonian.reference.excited(self.excitations))
        return diagonal - hamiltonian.reference_energy

    def evaluate(self, amplitudes: Floats, precision: float | None) -> Evaluation:
        """Measure the energy and the residuals."""
        evaluation = self.run.engines.residuals.evaluate(self.excitations, amplitudes, precision)
        self.run.record(evaluation, self.to_parameters)
        return evaluation

    def gaps(self, amplitudes: Floats, indices: Indices, precision: float | None) -> Floats:
        """Measure ``Eμ - E0`` for the operators at ``indices``."""
        return self.run.engines.residuals.gaps(self.excitations, amplitudes, indices, precision)
