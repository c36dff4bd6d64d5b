"""Circuits that rotate what is to be measured into the computational basis.

There are three kinds, for ever larger sets of terms at the price of more gates:

- A *local* readout has one-qubit gates only, for Pauli strings that commute on every qubit.
- A *Clifford* readout adds CX gates, for any Pauli strings that commute.
- An *orbital* readout changes the orbitals by Givens rotations, for terms that depend only on the
  occupations of the new orbitals.
"""

from collections.abc import Iterator

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit

from qiskit_pqe.ansatz.bits import set_bits, sign_of
from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.circuits.synthesis import synthesize


class PauliTableau:
    """Hermitian Pauli strings, each of which becomes ``g P g†`` when a gate ``g`` is applied.

    Measuring the new string after the gate is the same as measuring the old one before it. The
    rules are those of Aaronson and Gottesman, Phys. Rev. A 70, 052328 (2004).

    Args:
        x: For each string, the mask of the qubits on which it has an X or a Y.
        z: For each string, the mask of the qubits on which it has a Z or a Y.
    """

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


def local_angles(strings: PauliTableau, count: int, num_qubits: int) -> Floats:
    """Return the angles at which :func:`local_readout` makes some strings diagonal.

    Args:
        strings: The Pauli strings. All of them are transformed in place.
        count: How many of them, from the first, to make diagonal. Those must commute on every
            qubit.
        num_qubits: The width of the circuit.

    Returns:
        The RZ and the RY angle of each qubit in turn, with shape ``(2 * num_qubits,)``.
    """
    x, z = (int(np.bitwise_or.reduce(masks[:count])) for masks in (strings.x, strings.z))
    angles = np.zeros((num_qubits, 2))
    for qubit in set_bits(x):
        if z >> qubit & 1:
            strings.sdg(qubit)
        strings.h(qubit)
        angles[qubit] = -np.pi / 2 * (z >> qubit & 1), -np.pi / 2
    return angles.ravel()


def clifford_readout(strings: PauliTableau, count: int, num_qubits: int) -> QuantumCircuit:
    """Return a Clifford circuit that makes some commuting strings diagonal.

    A qubit on which the strings agree needs only one-qubit gates. If there is none, CX gates gather
    the X and Y factors of the shortest string on one qubit, the pivot. The strings that are
    diagonal already commute with that string, so they do not act on the pivot, and stay diagonal
    when it is rotated.

    Args:
        strings: The Pauli strings. All of them are transformed in place.
        count: How many of them, from the first, to make diagonal. Those must commute.
        num_qubits: The width of the circuit.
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
    """Return the Givens rotations of which any real change of orbitals can be made.

    For ``n`` spatial orbitals these are ``n (n - 1) / 2`` single excitations between neighbouring α
    orbitals, followed by the same for β. The result is None if tapering has removed one of them.
    """
    size = encoding.num_modes // 2
    rotations = [
        encoding.rotation(((offset + row - 1,), (offset + row,)))
        for offset in (0, size)
        for _, row in _eliminations(size)
    ]
    return None if None in rotations else [r for r in rotations if r is not None]


def orbital_readout(rotations: list[Rotation], num_qubits: int) -> QuantumCircuit:
    """Return the circuit of the :func:`givens_rotations`, with a parameter for each angle."""
    return synthesize(rotations, list(ParameterVector("b", len(rotations))), num_qubits)


def orbital_angles(orbitals: Floats) -> Floats:
    """Return the angles at which :func:`orbital_readout` reads the occupations of some orbitals.

    The angles are those of a QR decomposition by Givens rotations, which reduces an orthogonal
    matrix to a diagonal one of signs. Signs do not change an occupation.

    Args:
        orbitals: The α and the β orbitals as the columns of two orthogonal matrices, with shape
            ``(2, n, n)``.

    Returns:
        The angles in radians, α and then β, with shape ``(n * (n - 1),)``.
    """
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
