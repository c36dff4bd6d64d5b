"""Circuits that turn what is to be measured into the computational basis."""

from collections.abc import Iterator

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit

from qiskit_pqe.ansatz.bits import set_bits, sign_of
from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.circuits.synthesis import synthesize


class Strings:
    """Hermitian Pauli strings with signs, which follow the Clifford gates applied to the state."""

    def __init__(self, x: Masks, z: Masks) -> None:
        self.x, self.z, self._odd = x.copy(), z.copy(), np.zeros_like(x)

    @property
    def signs(self) -> Floats:
        """The sign that each string has gained."""
        return sign_of(self._odd & 1)

    def h(self, qubit: int) -> None:
        """Follow a Hadamard gate."""
        self._odd ^= (self.x & self.z) >> qubit
        swap = (self.x ^ self.z) & np.uint64(1 << qubit)
        self.x ^= swap
        self.z ^= swap

    def sdg(self, qubit: int) -> None:
        """Follow an S† gate."""
        self._odd ^= (self.x & ~self.z) >> qubit
        self.z ^= self.x & np.uint64(1 << qubit)

    def cx(self, control: int, target: int) -> None:
        """Follow a CX gate."""
        x, z = self.x >> control & 1, self.z >> target & 1
        self._odd ^= x & z & ~(self.x >> target ^ self.z >> control)
        self.x ^= x << target
        self.z ^= z << control


def local_readout(num_qubits: int) -> QuantumCircuit:
    """Return one circuit that reads each qubit in X, Y or Z, as :func:`local_angles` sets it."""
    circuit, angles = QuantumCircuit(num_qubits), ParameterVector("b", 2 * num_qubits)
    for qubit in range(num_qubits):
        circuit.rz(angles[2 * qubit], qubit)
        circuit.ry(angles[2 * qubit + 1], qubit)
    return circuit


def local_angles(strings: Strings, count: int, num_qubits: int) -> Floats:
    """Make the first ``count`` strings diagonal, which commute on every qubit."""
    x, z = (int(np.bitwise_or.reduce(masks[:count])) for masks in (strings.x, strings.z))
    angles = np.zeros((num_qubits, 2))
    for qubit in set_bits(x):
        if z >> qubit & 1:
            strings.sdg(qubit)
        strings.h(qubit)
        angles[qubit] = -np.pi / 2 * (z >> qubit & 1), -np.pi / 2
    return angles.ravel()


def clifford_readout(strings: Strings, count: int, num_qubits: int) -> QuantumCircuit:
    """Make the first ``count`` strings diagonal, which commute, and return the circuit for it.

    Qubits on which the strings agree need no CX. Otherwise CX gates gather the flips of the
    shortest string on one qubit. The strings that are diagonal already commute with it, so they
    leave that qubit alone, and stay diagonal when it is turned.
    """
    circuit = QuantumCircuit(num_qubits)

    def apply(name: str, *qubits: int) -> None:
        getattr(strings, name)(*qubits)
        getattr(circuit, name)(*qubits)

    while flipped := int(np.bitwise_or.reduce(x := strings.x[:count])):
        z = strings.z[:count]
        clashes = int(np.bitwise_or.reduce(z)) & int(np.bitwise_or.reduce(x ^ z))
        if agreed := flipped & ~clashes:
            pivot = set_bits(agreed)[0]
            chosen = int(np.argmax(x >> pivot & 1))
        else:
            chosen = int(np.argmin(np.where(x > 0, np.bitwise_count(x), num_qubits + 1)))
            *_, pivot = chain = set_bits(int(x[chosen]))
            for target, control in zip(chain, chain[1:], strict=False):
                apply("cx", control, target)
        if int(strings.z[chosen]) >> pivot & 1:
            apply("sdg", pivot)
        apply("h", pivot)
    return circuit


def givens_rotations(encoding: Encoding) -> list[Rotation] | None:
    """Return the rotations of neighbouring orbitals for any change of orbitals, α and then β.

    None if tapering has removed one of them.
    """
    size = encoding.num_modes // 2
    rotations = [
        encoding.rotation(((offset + row - 1,), (offset + row,)))
        for offset in (0, size)
        for _, row in _eliminations(size)
    ]
    return None if None in rotations else [r for r in rotations if r is not None]


def orbital_readout(rotations: list[Rotation], num_qubits: int) -> QuantumCircuit:
    """Return one circuit that reads the occupations of any orbitals."""
    return synthesize(rotations, list(ParameterVector("b", len(rotations))), num_qubits)


def orbital_angles(orbitals: Floats) -> Floats:
    """Return its angles for the α and β orbitals that are the columns of a ``(2, n, n)`` array."""
    rest, angles = orbitals.copy(), []
    for column, row in _eliminations(orbitals.shape[1]):
        upper, lower = rest[:, row - 1].copy(), rest[:, row].copy()
        angles.append(angle := np.arctan2(-lower[:, column], upper[:, column]))
        cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
        rest[:, row - 1], rest[:, row] = cos * upper - sin * lower, sin * upper + cos * lower
    return np.array(angles).T.ravel()


def _eliminations(size: int) -> Iterator[tuple[int, int]]:
    """Yield the column and row of each element below a diagonal, as a QR step clears them."""
    for column in range(size - 1):
        for row in range(size - 1, column, -1):
            yield column, row
