"""The general simulator: any real Pauli sum and any generators, on the reference's sector."""

from collections.abc import Sequence
from itertools import combinations
from math import comb, prod

import numpy as np

from qiskit_pqe.ansatz.bits import null_space, set_bits, to_mask
from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.engines.dense import pauli_kernels
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.pauli import PauliSum

#: The bytes for each determinant: its mask, basis state, position and sign, and its coefficients
#: in the vectors and copies that one product with the Hamiltonian needs.
BYTES_PER_DETERMINANT = 96


class QubitBasis:
    """Some determinants as computational basis states, on which Pauli strings can act.

    An encoding takes each determinant to a basis state, with a sign. The states are sorted, so that
    a kernel can find one by bisection.

    Args:
        determinants: The occupations of the modes as bit masks, in the order of a vector's
            coefficients.
        encoding: The mapping from modes to qubits.

    Attributes:
        states: The basis states, ascending.
        order: The position of each state's determinant in ``determinants``.
    """

    def __init__(self, determinants: Masks, encoding: Encoding) -> None:
        states = encoding.encode(determinants)
        self.order = np.argsort(states)
        self.states = states[self.order]
        self._phases = encoding.phases(determinants)

    def to_qubits(self, vector: Floats) -> Floats:
        """Turn coefficients of the determinants into those of :attr:`states`."""
        return (vector * self._phases)[self.order]

    def to_determinants(self, coefficients: Floats) -> Floats:
        """Undo :meth:`to_qubits`."""
        vector = np.empty(len(coefficients))
        vector[self.order] = coefficients
        return vector * self._phases

    def multiply(self, operator: PauliSum, vector: Floats) -> Floats:
        """Apply an operator, dropping what it takes out of the basis."""
        bounds = np.append(operator.starts, len(operator.x))
        terms = (operator.x, operator.z, operator.coefficients, bounds)
        return self.to_determinants(
            pauli_kernels.multiply(self.states, self.to_qubits(vector), *terms)
        )

    def rotate(
        self,
        rotations: Sequence[Rotation],
        amplitudes: Floats,
        vector: Floats,
        inverse: bool = False,
    ) -> Floats:
        """Return ``... exp(t[1] κ[1]) exp(t[0] κ[0])``, or its inverse, times a vector."""
        coefficients, direction = self.to_qubits(vector), -1 if inverse else 1
        for k in np.flatnonzero(amplitudes)[::direction]:
            rotation = rotations[k]
            pauli_kernels.rotate(
                self.states,
                coefficients,
                np.uint64(rotation.flip),
                np.uint64(rotation.phase),
                np.array(rotation.controls, dtype=np.uint64),
                direction * rotation.sign * amplitudes[k],
            )
        return self.to_determinants(coefficients)


def count_determinants(hamiltonian: Hamiltonian) -> int:
    """Return how many determinants a :class:`PauliSpace` lists while it is built."""
    reference = hamiltonian.reference
    if reference.shells:
        return prod(comb(reference.num_orbitals, count) for count in reference.num_particles)
    return 2 ** (reference.encoding.num_modes - len(hamiltonian.symmetries))


class PauliSpace:
    """A :class:`Space` for any real Hamiltonian, such as one of spins or of vibrations.

    It stores no matrix, but applies the Pauli strings to each basis state as they come. That is
    much slower than :class:`StringSpace`, which is used wherever it applies.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian = hamiltonian
        self._determinants = np.sort(_sector(hamiltonian))
        self._basis = QubitBasis(self._determinants, hamiltonian.reference.encoding)

    @property
    def size(self) -> int:
        """The length of a vector."""
        return len(self._determinants)

    def determinants(self) -> Masks:
        """Return the determinant of each coefficient."""
        return self._determinants

    def index(self, determinants: Masks) -> Indices:
        """Return where determinants of the sector stand in a vector."""
        return np.searchsorted(self._determinants, determinants)

    def compile(self, excitations: Sequence[Excitation]) -> list[Rotation]:
        """Return the generators on qubits."""
        return self._hamiltonian.reference.rotations(excitations)

    def rotate(
        self, vector: Floats, program: list[Rotation], amplitudes: Floats, inverse: bool
    ) -> None:
        """Apply the product of rotations, or its inverse, in place."""
        vector[:] = self._basis.rotate(program, amplitudes, vector, inverse)

    def multiply(self, vector: Floats) -> Floats:
        """Return ``H @ vector``."""
        return self._basis.multiply(self._hamiltonian.pauli, vector)


def _sector(hamiltonian: Hamiltonian) -> Masks:
    """List the determinants that the Hamiltonian may mix with the reference."""
    reference = hamiltonian.reference
    if not reference.shells:
        sector = np.array([reference.determinant], dtype=np.uint64)
        symmetries = np.array(hamiltonian.symmetries, dtype=np.uint64)
        for flip in null_space(symmetries, reference.encoding.num_modes):
            sector = np.append(sector, sector ^ np.uint64(flip))
        return sector
    alpha, beta = (
        np.array([to_mask(modes) for modes in combinations(set_bits(shell), count)], np.uint64)
        for shell, count in zip(reference.shells, reference.num_particles, strict=True)
    )
    sector = (alpha[:, None] | beta).ravel()
    return sector[hamiltonian.allows(sector)]
