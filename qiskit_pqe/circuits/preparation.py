"""One circuit that prepares ``cos θ|0> + sin θ|flip>`` for any flip, by its parameters alone.

PQE finds a residual from the energies of superpositions ``cos θ|Φ0> + sin θ|Φμ>`` of the reference
and an excited determinant. The *flip* is the bit mask of the qubits in which the two differ. If one
circuit prepares all of them, every energy of a run comes from the same gates on the same qubits:
the circuit is transpiled once, a whole iteration is one pub, and a device's bias cancels in the
differences.

The superposition starts with an RY gate on the flip's lowest qubit, and is handed along a chain of
qubits. ``RY(π/2) CZ RY(-π/2)`` is a CX, while the same gates at angle zero are a bare CZ, so the
angles switch each link on or off. A forward link copies the superposition to the next qubit. A
backward link clears a qubit that is not part of the flip.
"""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.arrays import Floats


class SuperpositionCircuit:
    """The chain of switchable CX gates that prepares the superposition for each of some flips.

    Args:
        flips: A bit mask over the qubits for each superposition. Qubit 0 is the lowest bit.

    Attributes:
        angles: The parameters of the circuit for each flip at ``θ = 0``, in radians, with shape
            ``(len(flips), num_parameters)``. A row of zeros prepares ``|0>`` as well.
    """

    def __init__(self, flips: Sequence[int]) -> None:
        chain = set_bits(reduce(or_, flips, 0))
        inside = np.array([[flip >> q & 1 for q in chain] for flip in flips], dtype=bool)
        inside = inside.reshape(len(flips), len(chain))
        started = np.logical_or.accumulate(inside, axis=1)
        unfinished = np.logical_or.accumulate(inside[:, ::-1], axis=1)[:, ::-1]
        copies = started[:, :-1] & unfinished[:, 1:]
        clears = copies & ~inside[:, :-1]

        self._links: list[tuple[int | None, int]] = [(None, qubit) for qubit in chain[:1]]
        self._theta_columns = np.zeros(len(flips), dtype=int)
        self._signs = np.ones(len(flips))
        columns: list[np.ndarray] = [np.zeros(len(flips)) for _ in self._links]
        for k in range(len(chain) - 1):
            if copies[:, k].any():
                self._links.append((chain[k], chain[k + 1]))
                columns += [-np.pi / 2 * copies[:, k], np.pi / 2 * copies[:, k]]
            else:
                self._links.append((None, chain[k + 1]))
                columns.append(np.zeros(len(flips)))
            self._theta_columns[~started[:, k] & inside[:, k + 1]] = len(columns) - 1
            if clears[:, k].any():
                self._links.append((chain[k + 1], chain[k]))
                columns += [-np.pi / 2 * clears[:, k], np.pi / 2 * clears[:, k]]
                # Switched off, this CZ meets two ones and changes the sign of the branch.
                self._signs[copies[:, k] & inside[:, k]] *= -1
        self.angles = np.array(columns).reshape(len(columns), len(flips)).T

    @property
    def num_parameters(self) -> int:
        """The number of angles in a row."""
        return self.angles.shape[1]

    def rows(self, theta: Floats) -> Floats:
        """Return the parameters that prepare ``cos θ|0> + sin θ|flip>``, with a row for each flip.

        Args:
            theta: The angle ``θ`` for each flip, in radians, with shape ``(len(flips),)``.
        """
        rows = self.angles.copy()
        rows[np.arange(len(rows)), self._theta_columns] += 2 * theta * self._signs
        return rows

    def circuit(self, num_qubits: int, parameters: Sequence[Parameter]) -> QuantumCircuit:
        """Return the chain, with one parameter for each column of :meth:`rows`."""
        circuit, angles = QuantumCircuit(num_qubits), iter(parameters)
        for control, target in self._links:
            if control is not None:
                circuit.ry(next(angles), target)
                circuit.cz(control, target)
            circuit.ry(next(angles), target)
        return circuit
