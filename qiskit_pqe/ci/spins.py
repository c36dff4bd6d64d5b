"""The classical ground states of a spin Hamiltonian."""

import numpy as np

from qiskit_pqe.ansatz.bits import parity, sign_of
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.operators.pauli import PauliSum

#: The partial states kept for each number of spins that are 1. Up to 10 spins, that is all.
_BEAM = 256
#: Just under 1, so that where the bound ties, as in a ferromagnet, the lower diagonal wins.
_HOPPING = 0.999


def classical_states(operator: PauliSum) -> Masks:
    """Return low basis states of every magnetisation, the best first.

    A state is scored by its Gershgorin bound, ``H[s,s] - Σ |H[t,s]|``. For an Ising model that is
    the classical energy. Where the diagonal says nothing, as in the XY model, it prefers the
    states that can hop most, and a fully polarised one comes last. Spins are fixed one by one,
    keeping the best partial states. Among equals the smallest integer is first.
    """
    ends = np.append(operator.starts[1:], len(operator.x))
    reaches = np.array([int(mask).bit_length() for mask in operator.z], int)
    hops = [slice(*span) for span in zip(operator.starts, ends, strict=True) if operator.x[span[0]]]
    hop_reaches = np.array([reaches[hop].max() for hop in hops], int)
    unit = np.abs(operator.coefficients).max(initial=0) or 1.0
    states, scores = np.zeros(1, np.uint64), np.zeros(1)

    def element(terms: slice | np.ndarray) -> Floats:
        return sign_of(parity(states[:, None] & operator.z[terms])) @ operator.coefficients[terms]

    for spin in range(operator.num_qubits):
        states, scores = np.append(states, states | np.uint64(1 << spin)), np.tile(scores, 2)
        scores += element((operator.x == 0) & (reaches == spin + 1))
        for k in np.flatnonzero(hop_reaches == spin + 1):
            scores -= _HOPPING * np.abs(element(hops[k]))
        counts = np.bitwise_count(states)
        order = np.lexsort((states, (scores / unit).round(9), counts))
        places = np.arange(len(order)) - np.searchsorted(counts[order], counts[order])
        states, scores = states[order[places < _BEAM]], scores[order[places < _BEAM]]
    return states[np.lexsort((states, (scores / unit).round(9)))]
