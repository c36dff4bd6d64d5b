"""Residuals without circuits: the whole vector comes from one ``U†HU|Φ0>``."""

import logging
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.circuits.ducc import without_idle
from qiskit_pqe.engines.checkpoint import Checkpoint, sketch
from qiskit_pqe.engines.dense import pauli_space, strings
from qiskit_pqe.engines.dense.limits import check_memory, uses_strings
from qiskit_pqe.engines.dense.space import Space, Tables, basis_vector
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable, OneBody, SpinSquare, to_pauli
from qiskit_pqe.storage import digest
from qiskit_pqe.updates.equations import Evaluation

logger = logging.getLogger(__name__)


class _Compiled(NamedTuple):
    excitations: Excitations
    program: Tables
    determinants: Masks
    positions: Indices
    signs: Floats


class ExactEngine:
    """Answers both questions of the engine protocol from the state vector of the sector."""

    def __init__(self, hamiltonian: Hamiltonian, checkpoint: Checkpoint | None = None) -> None:
        self._hamiltonian = hamiltonian
        self._reference = hamiltonian.reference.determinant
        self._checkpoint = checkpoint or Checkpoint()
        self.space = _open_space(hamiltonian)
        self._origin = int(self.space.index(np.array([self._reference], np.uint64))[0])
        self._compiled: _Compiled | None = None
        self._latest: tuple[Masks, Floats, Floats] | None = None
        logger.info(
            "Simulating %d determinants in a %s", self.space.size, type(self.space).__name__
        )

    def evaluate(
        self, excitations: Excitations, amplitudes: Floats, precision: float | None = None
    ) -> Evaluation:
        """Return the energy and the residual of each excitation."""
        entry = None
        if self._checkpoint.path is not None:
            (entry,) = self._checkpoint.claim(
                [(f"exact {digest(excitations)}", sketch(amplitudes))]
            )
        if entry is not None and entry.data is not None:
            energy, residuals = entry.data["energy"], np.array(entry.data["residuals"])
        else:
            compiled = self._compile(excitations)
            column = self._residual_state(excitations, amplitudes)
            energy, residuals = (
                float(column[self._origin]),
                compiled.signs * column[compiled.positions],
            )
            if entry is not None:
                entry.data = {"energy": energy, "residuals": residuals.tolist()}
        return Evaluation(amplitudes, energy, residuals, 0.0, np.zeros(len(residuals)))

    def gaps(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        indices: Indices,
        precision: float | None = None,
    ) -> Floats:
        """Return ``Eμ - E0``, at one product with the Hamiltonian each."""
        determinants = self._compile(excitations).determinants[indices].tolist()
        states = (self._state(excitations, amplitudes, d) for d in determinants)
        energies = np.array([_dot(state, self.space.multiply(state)) for state in states])
        return energies - self._residual_state(excitations, amplitudes)[self._origin]

    def observe(
        self, excitations: Excitations, amplitudes: Floats, observables: Sequence[Observable | None]
    ) -> list[tuple[float, float]]:
        """Return exact expectation values."""
        encoding = self._hamiltonian.reference.encoding
        state = self._state(excitations, amplitudes, self._reference)
        values = expectation_values(self.space, encoding, state, observables)
        return [(value, 0.0) for value in values]

    def runnable(self, ansatz: Ansatz, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the circuit less its idle operators. Nothing needs its gates spelt out."""
        return without_idle(ansatz, circuit)

    def weights(self, excitations: Excitations, amplitudes: Floats) -> Weights:
        """Return the squared residual of every determinant of the sector."""
        column = self._residual_state(excitations, amplitudes)
        present = np.square(column) > 0
        present[self._origin] = False
        determinants, values = self.space.determinants()[present], column[present]
        return Weights(determinants, np.square(values, out=values))

    def _compile(self, excitations: Excitations) -> _Compiled:
        if self._compiled is None or self._compiled.excitations is not excitations:
            reference = self._hamiltonian.reference
            determinants = reference.excited(excitations)
            self._compiled = _Compiled(
                excitations,
                self.space.compile(excitations),
                determinants,
                self.space.index(determinants),
                reference.determinant_signs(excitations),
            )
        return self._compiled

    def _state(self, excitations: Excitations, amplitudes: Floats, determinant: int) -> Floats:
        state = basis_vector(self.space, determinant)
        self.space.rotate(state, self._compile(excitations).program, amplitudes, False)
        return state

    def _residual_state(self, excitations: Excitations, amplitudes: Floats) -> Floats:
        """Return ``U†HU|Φ0>``.

        The last one is kept: selection asks for it again, and so does the next round, whose new
        operators start at zero.
        """
        compiled, turning = self._compile(excitations), amplitudes != 0
        operators, angles = compiled.determinants[turning], amplitudes[turning]
        if self._latest is not None:
            known, point, column = self._latest
            if np.array_equal(known, operators) and np.array_equal(point, angles):
                return column
            self._latest = None
            del column
        column = self.space.multiply(self._state(excitations, amplitudes, self._reference))
        self.space.rotate(column, compiled.program, amplitudes, True)
        self._latest = (operators, angles, column)
        return column


def expectation_values(
    space: Space, encoding: Encoding, state: Floats, observables: Sequence[Observable | None]
) -> list[float]:
    """Return the values of observables in a state of a space. None is the Hamiltonian."""
    density: Callable[[strings.StringSpace], Floats] = cache(
        lambda space: space.one_body_density(state)
    )
    qubit_basis = cache(lambda: pauli_space.QubitBasis(space.determinants(), encoding))

    def value(observable: Observable | None) -> float:
        if observable is None:
            return _dot(state, space.multiply(state))
        if isinstance(space, strings.StringSpace):
            if isinstance(observable, OneBody):
                return _dot(density(space), np.array(observable.matrices))
            if isinstance(observable, SpinSquare):
                return float(space.spin_square(state, observable.overlap))
        return _dot(state, qubit_basis().multiply(to_pauli(observable, encoding), state))

    return [value(observable) for observable in observables]


def _dot(left: Floats, right: Floats) -> float:
    """A dot product whose rounding, unlike that of BLAS, does not depend on the thread count."""
    return float(np.sum(left * right))


def _open_space(hamiltonian: Hamiltonian) -> Space:
    """Take the fast space where it applies, and refuse what would not fit in memory."""
    check_memory(hamiltonian)
    reference, integrals = hamiltonian.reference, hamiltonian.integrals
    if integrals is None or not uses_strings(hamiltonian):
        return pauli_space.PauliSpace(hamiltonian)
    hops = reference.generators == "hop"
    return strings.StringSpace(integrals, reference.determinant, hamiltonian.symmetries, hops=hops)
