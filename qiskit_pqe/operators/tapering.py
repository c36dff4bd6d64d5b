"""Finds the Z2 symmetries of a Hamiltonian, each of which saves a qubit.

The method is that of Qiskit's ``Z2Symmetries``. The encoding that results is the one of Qiskit
Nature's ``problem.get_tapered_mapper(mapper)``. It must stay so, because checkpoints record it.
"""

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp, Z2Symmetries

from qiskit_pqe.ansatz.bits import echelon, parity, to_mask, unpack
from qiskit_pqe.ansatz.encoding import Encoding, with_symmetries
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.mapping import map_integrals
from qiskit_pqe.operators.pauli import NEGLIGIBLE


def taper(encoding: Encoding, integrals: Integrals, determinant: int) -> Encoding:
    """Return an encoding less one qubit for each symmetry, in the sector of a determinant."""
    operator, width = map_integrals(_significant(integrals), encoding), encoding.num_qubits
    kept = np.abs(operator.coefficients) > NEGLIGIBLE
    pairs = zip(operator.x[kept].tolist(), operator.z[kept].tolist(), strict=True)
    # A string that commutes with a basis of the terms commutes with them all.
    basis = [divmod(row, 1 << width) for row in echelon(x << width | z for x, z in pairs)]
    x, z = (unpack(masks, width) for masks in np.array([(0, 0), *basis], np.uint64).T)
    found = Z2Symmetries.find_z2_symmetries(SparsePauliOp(PauliList.from_symplectic(z, x)))
    state = encoding.encode(determinant)
    found.tapering_values = [
        1 - 2 * parity(state & to_mask(np.flatnonzero(pauli.z))) for pauli in found.symmetries
    ]
    return with_symmetries(encoding, found)


def _significant(integrals: Integrals) -> Integrals:
    """Drop each integral whose own Pauli strings are negligible, as Nature's mappers do.

    A term ``c a†p a†r as aq`` on ``k`` different modes gives strings of weight ``c / 2 ** k``.
    """
    p, q, r, s = np.ogrid[(slice(integrals.num_orbitals),) * 4]
    one_pair = 1 + (p != q)
    opposite_spins = one_pair + 1 + (r != s)
    same_spin = one_pair + ((r != p) & (r != q)) + ((s != p) & (s != q) & (s != r))
    h_a, h_b = (h * (abs(h) / 2.0 ** one_pair[:, :, 0, 0] > NEGLIGIBLE) for h in integrals.one_body)
    aa, ab, bb = (
        eri * (abs(eri) / 2 / 2.0**modes > NEGLIGIBLE)
        for eri, modes in zip(
            integrals.two_body, (same_spin, opposite_spins, same_spin), strict=True
        )
    )
    return Integrals((h_a, h_b), (aa, ab, bb))
