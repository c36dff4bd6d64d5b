"""Exact residuals and gradients of one ansatz, to compare PQE with VQE and to add noise to."""

from typing import Any

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.exact.engine import ExactEngine
from qiskit_pqe.engines.exact.space import basis_vector
from qiskit_pqe.workflows.solve import Recipe


class Model:
    """A molecule's symmetry-allowed amplitudes on the exact simulator. Energies are totals."""

    def __init__(self, problem: Any, excitations: str = "sd") -> None:
        recipe = Recipe("pqe", excitations=excitations)
        prepared = recipe.prepare(problem)
        _, hamiltonian, _, self.excitations = recipe.solver_for(prepared)._prepare(
            prepared.operator
        )
        self.engine, self.offset = ExactEngine(hamiltonian), prepared.offset
        excited = hamiltonian.reference.excited(self.excitations)
        self.denominators = hamiltonian.denominators(excited)
        self.reference_gaps = hamiltonian.diagonal(excited) - hamiltonian.reference_energy
        self.reference_energy = hamiltonian.reference_energy
        self.start = np.zeros(len(excited))
        self._reference = hamiltonian.reference.determinant
        self._programs = [self.engine.space.compile([e]) for e in self.excitations]

    def energy(self, amplitudes: Floats) -> float:
        """Return the energy."""
        return self.engine.evaluate(self.excitations, amplitudes).energy + self.offset

    def gradient(self, amplitudes: Floats) -> Floats:
        """Return what the parameter-shift rule measures, by one sweep back through the ansatz."""
        space = self.engine.space

        def turned(vector: Floats, k: int, angle: float) -> Floats:
            result = vector.copy()
            space.rotate(result, self._programs[k], np.array([angle]), False)
            return result

        state = basis_vector(space, self._reference)
        for k, amplitude in enumerate(amplitudes):
            state = turned(state, k, amplitude)
        pulled, gradient = space.multiply(state), np.zeros(len(amplitudes))
        for k in reversed(range(len(amplitudes))):
            gradient[k] = pulled @ (turned(state, k, np.pi / 2) - turned(state, k, -np.pi / 2))
            state, pulled = (turned(v, k, -amplitudes[k]) for v in (state, pulled))
        return gradient
