"""One form for every generator, whatever the mapper."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_pqe.ansatz.bits import parity, unpack


@dataclass(frozen=True)
class Rotation:
    """A real antisymmetric generator ``κ`` that pairs up computational basis states.

    A basis state ``s`` is a *source* if ``parity(mask & s) == value`` for every control. Then
    ``κ|s> = φ|s ^ flip>`` and ``κ|s ^ flip> = -φ|s>``, where ``φ`` is
    ``sign * (-1) ** parity(phase & s)``. All other states give zero. Qubit 0 is the lowest bit.

    Attributes:
        flip: The X mask that all Pauli strings of the generator share.
        controls: Linearly independent ``(mask, value)`` pairs, at least one. Each mask overlaps
            ``flip`` in an odd number of qubits, so the partner of a source fails all of them.
        phase: The parity string.
        sign: 1 or -1.
    """

    flip: int
    controls: tuple[tuple[int, int], ...]
    phase: int = 0
    sign: int = 1

    def element(self, state: int) -> int:
        """Return ``<state ^ flip|κ|state>``, which is -1, 0 or 1."""
        for source, direction in ((state, 1), (state ^ self.flip, -1)):
            if all(parity(mask & source) == value for mask, value in self.controls):
                return direction * self.sign * (1 - 2 * parity(self.phase & source))
        return 0

    def turn(self, vector: Mapping[int, float], angle: float) -> dict[int, float]:
        """Apply ``exp(θκ) = 1 + sin θ κ + (1 - cos θ) κ²`` to a sparse state.

        Args:
            vector: The coefficient of each basis state that has one.
            angle: ``θ``, in radians.
        """
        turned: dict[int, float] = defaultdict(float)
        for state, value in vector.items():
            if element := self.element(state):
                turned[state ^ self.flip] += element * math.sin(angle) * value
            turned[state] += math.cos(angle) * value if element else value
        return turned

    def strings(self) -> dict[int, float]:
        """Return the Hermitian ``iκ`` as Pauli strings: the coefficient under the Z mask of each.

        Each control is a projector ``(1 ± Z^mask) / 2``, and their product is multiplied out. All
        strings have the X mask ``flip``, and a qubit in both masks holds a Y.
        """
        terms = [(self.phase, 2.0 * self.sign)]
        for mask, value in self.controls:
            terms = [
                term
                for z, weight in terms
                for term in ((z, weight / 2), (z ^ mask, weight * (0.5 - value)))
            ]
        # Only strings with an odd number of Ys survive in an antisymmetric operator; XZ = -iY.
        return {
            z: weight * (1 - ((z & self.flip).bit_count() & 2))
            for z, weight in terms
            if parity(z & self.flip)
        }

    def to_operator(self, num_qubits: int) -> SparsePauliOp:
        """Return ``iκ``, a sum of ``2 ** (len(controls) - 1)`` Pauli strings."""
        strings = self.strings()
        z = unpack(np.array(list(strings), dtype=np.uint64), num_qubits)
        x = unpack(np.full(len(strings), self.flip, dtype=np.uint64), num_qubits)
        return SparsePauliOp(PauliList.from_symplectic(z, x), list(strings.values()))
