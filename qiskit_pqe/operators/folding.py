"""Fewer Pauli strings with the same expectation values in the reference's sector."""

import numpy as np

from qiskit_pqe.ansatz.bits import sign_of
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.operators.pauli import PauliSum, merge


def fold(operator: PauliSum, reference: Reference) -> PauliSum:
    """Merge the strings that are equal, up to a sign, between states with the right electrons.

    A string links two such states only if half of the modes that it flips in a shell are occupied.
    That fixes the parity of those modes, so ``XX`` and ``YY`` become one string. A molecule keeps
    about half of its strings. Noise leaves the sector, so this is for ideal simulators only.
    """
    encoding = reference.encoding
    x, z, coefficients = operator.x, operator.z, operator.coefficients
    flipped = encoding.decode(x) ^ np.uint64(encoding.decode(0))
    options = [(z, coefficients)]
    for shell in reference.shells:
        modes = flipped & np.uint64(shell)
        count = np.bitwise_count(modes)
        qubits, offset = encoding.parity_readout(modes * (count % 2 == 0))
        signs = sign_of((offset ^ count >> 1) & 1)
        options += [(masks ^ qubits, values * signs) for masks, values in options]
    masks, values = (np.array(part) for part in zip(*options, strict=True))
    smallest = (masks.argmin(axis=0), np.arange(len(x)))
    return PauliSum(operator.num_qubits, *merge(x, masks[smallest], values[smallest]))
