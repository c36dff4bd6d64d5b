"""The state that an ansatz prepares in selected determinants, simulated without a Hamiltonian."""

from collections.abc import Sequence

import numpy as np

from qiskit_pqe.ansatz.bits import null_space
from qiskit_pqe.ansatz.excitations import Excitation, flip_masks
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats
from qiskit_pqe.ci.slater_condon import elements_of
from qiskit_pqe.engines.protocol import Truncation
from qiskit_pqe.engines.sparse.connections import new_blocks
from qiskit_pqe.engines.sparse.density import density_matrices
from qiskit_pqe.engines.sparse.determinants import index_of, split
from qiskit_pqe.engines.sparse.engine import TUNING
from qiskit_pqe.engines.sparse.rotations import find_rotations, rotate
from qiskit_pqe.engines.sparse.truncation import reached
from qiskit_pqe.operators.integrals import Integrals


def simulated_densities(
    reference: Reference, excitations: Sequence[Excitation], amplitudes: Floats, run: Truncation
) -> tuple[Floats, Floats]:
    """Return both density matrices of ``U|Φ0>`` in about the determinants that a run selected.

    They are laid out as :func:`~qiskit_pqe.engines.sparse.density.density_matrices` says.
    """
    size, masks = reference.num_orbitals, flip_masks(excitations)
    flips, symmetries = split(masks, size), split(null_space(masks, 2 * size), size)
    origin = split([reference.determinant], size)
    members, new, threshold = origin, flips ^ origin, run.threshold
    while True:
        index = index_of(np.concatenate([members, new]))
        members, rotations = index.determinants, find_rotations(index, flips, symmetries)
        new = reached(members, rotations, amplitudes, threshold)
        is_small = 2 * len(members) < run.num_determinants
        # The earlier rounds of SPQE may have left it a set that is better than its threshold.
        while not len(new) and threshold > TUNING.last_threshold and is_small:
            new = reached(members, rotations, amplitudes, threshold := threshold / 2)
        if not len(new):
            break
    state = np.eye(1, len(members))[0]
    rotate(rotations, amplitudes, state, False)
    # Only the pairs of determinants are wanted, and they are not kept.
    nothing = Integrals.restricted(np.zeros((size,) * 2), np.zeros((size,) * 4))
    blocks = new_blocks(members, 0, elements_of(nothing), symmetries)
    return density_matrices(members, blocks, state, size)
