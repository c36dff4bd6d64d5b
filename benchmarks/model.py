"""Exact residuals and gradients of one ansatz, to compare PQE with VQE and to add noise to."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from qiskit_pqe import DIIS, DUCC
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.engines.dense.space import basis_vector
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.updates.equations import Evaluation
from qiskit_pqe.updates.root import Root, find_root


class Model:
    """A molecule's symmetry-allowed amplitudes on the exact simulator. Energies are totals."""

    def __init__(
        self, problem: ElectronicStructureProblem, excitations: str | Sequence[Excitation] = "sd"
    ) -> None:
        shape = (problem.num_spatial_orbitals, problem.num_particles, JordanWignerMapper())
        ansatz = DUCC(*shape, excitations=excitations).ansatz
        self.reference, self.offset = ansatz.reference, sum(problem.hamiltonian.constants.values())
        hamiltonian = Hamiltonian(
            from_nature(problem.hamiltonian.electronic_integrals), self.reference
        )
        allowed = np.flatnonzero(hamiltonian.allows(self.reference.excited(ansatz.excitations)))
        self.excitations = tuple(ansatz.excitations[k] for k in allowed)
        self.engine = ExactEngine(hamiltonian)
        excited = self.reference.excited(self.excitations)
        self.denominators = hamiltonian.denominators(excited)
        self.reference_gaps = hamiltonian.diagonal(excited) - hamiltonian.reference_energy
        self.reference_energy = hamiltonian.reference_energy
        self.start = np.zeros(len(excited))

    @cached_property
    def _programs(self) -> list[object]:
        return [self.engine.space.compile([excitation]) for excitation in self.excitations]

    def energy(self, amplitudes: Floats) -> float:
        """Return the energy."""
        return self.engine.evaluate(self.excitations, amplitudes).energy + self.offset

    def gradient(self, amplitudes: Floats) -> Floats:
        """Return what the parameter-shift rule measures, by one sweep back through the ansatz."""
        space = self.engine.space

        def turn(vector: Floats, k: int, angle: float) -> Floats:
            space.rotate(vector, self._programs[k], np.array([angle]), False)
            return vector

        state = basis_vector(space, self.reference.determinant)
        space.rotate(state, space.compile(self.excitations), amplitudes, False)
        pulled, gradient = space.multiply(state), np.zeros(len(amplitudes))
        for k in reversed(range(len(amplitudes))):
            ahead, behind = (turn(state.copy(), k, angle) for angle in (np.pi / 2, -np.pi / 2))
            gradient[k] = pulled @ ahead - pulled @ behind
            turn(state, k, -amplitudes[k])
            turn(pulled, k, -amplitudes[k])
        return gradient

    def solve(
        self,
        update: DIIS | None,
        *,
        tol: float,
        maxiter: int,
        noise: float = 0.0,
        seed: int = 0,
    ) -> tuple[Root, list[Evaluation]]:
        """Run an update from zero, with Gaussian noise on the residuals of which it is not told.

        Returns:
            The outcome, and the exact figures of each iteration, without the problem's constants.
        """
        rng, path = np.random.default_rng(seed), []

        def evaluate(amplitudes: Floats, _: float | None) -> Evaluation:
            path.append(exact := self.engine.evaluate(self.excitations, amplitudes))
            return replace(exact, residuals=rng.normal(exact.residuals, noise))

        equations = SimpleNamespace(
            **vars(self),
            evaluate=evaluate,
            gaps=lambda *arguments: self.engine.gaps(self.excitations, *arguments),
        )
        options = {"update": update, "tol": tol, "maxiter": maxiter, "lowest": update is None}
        return find_root(equations, self.start, **options), path
