"""The amplitude equations of one ansatz, as the root finders see them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_pqe.ansatz.parameters import ParameterMap
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.updates.equations import Equations, Evaluation
from qiskit_pqe.updates.root import Root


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
        return self.run.hamiltonian.gaps(self.excitations)

    @cached_property
    def reference_matrix(self) -> Floats:
        """``<Φμ|H|Φν>``, with the reference first."""
        return self.run.hamiltonian.matrix(self.excitations)

    def evaluate(self, amplitudes: Floats, precision: float | None) -> Evaluation:
        """Measure the energy and the residuals."""
        if (known := self.run.recall()) is not None:
            return replace(known, amplitudes=amplitudes)
        evaluation = self.run.engines.residuals.evaluate(self.excitations, amplitudes, precision)
        self.run.record(self.excitations, evaluation, self.to_parameters)
        return evaluation

    def gaps(self, amplitudes: Floats, indices: Indices, precision: float | None) -> Floats:
        """Measure ``Eμ - E0`` for the operators at ``indices``."""
        return self.run.engines.residuals.gaps(self.excitations, amplitudes, indices, precision)


class TiedEquations:
    """One equation ``Σ c[μ] r[μ] = 0`` for each parameter ``u`` that sets ``t[μ] = c[μ] u``.

    That is the residual's projection on the one state that the parameter's generator makes of
    the reference. The ``c`` of each parameter have norm 1, so that angles keep their meaning.
    """

    def __init__(self, untied: Equations, parameters: ParameterMap) -> None:
        self._untied, self._map = untied, parameters.orthonormal()
        self.denominators = self._mean(untied.denominators)
        self.reference_energy = untied.reference_energy
        self.reference_gaps = self._mean(untied.reference_gaps)

    @cached_property
    def reference_matrix(self) -> Floats:
        """The Hamiltonian among the reference and the state that each parameter makes of it."""
        states = np.zeros((1 + len(self._map.slots), 1 + self._map.count))
        states[0, 0] = 1.0
        states[np.arange(1, len(states)), 1 + self._map.slots] = self._map.weights
        return states.T @ self._untied.reference_matrix @ states

    def evaluate(self, amplitudes: Floats, precision: float | None) -> Evaluation:
        """Measure the energy and the residuals."""
        found = self._untied.evaluate(self._map.amplitudes(amplitudes), precision)
        return replace(
            found,
            amplitudes=amplitudes,
            residuals=self._map.parameters(found.residuals),
            residual_stds=np.sqrt(self._mean(found.residual_stds**2)),
            gaps=None if found.gaps is None else self._mean(found.gaps),
        )

    def gaps(self, amplitudes: Floats, indices: Indices, precision: float | None) -> Floats:
        """Measure the mean of ``Eμ - E0`` for the parameters at ``indices``."""
        members = np.flatnonzero(np.isin(self._map.slots, indices))
        gaps = np.zeros(len(self._map.slots))
        gaps[members] = self._untied.gaps(self._map.amplitudes(amplitudes), members, precision)
        return self._mean(gaps)[indices]

    def solve(self, run: Run, start: Floats) -> Root:
        """Solve the equations. The start and the root are in terms of the untied amplitudes."""
        root = run.solve(self, self._map.parameters(start), to_amplitudes=self._map.amplitudes)
        best = root.best and replace(
            root.best, amplitudes=self._map.amplitudes(root.best.amplitudes)
        )
        return replace(root, best=best, amplitudes=self._map.amplitudes(root.amplitudes))

    def _mean(self, values: Floats) -> Floats:
        return self._map.sum(self._map.weights**2 * values)
