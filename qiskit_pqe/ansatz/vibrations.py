"""Unitary vibrational coupled cluster, with one qubit for each modal."""

from collections.abc import Sequence
from itertools import accumulate, combinations, product

from qiskit_pqe.ansatz.bits import to_mask
from qiskit_pqe.ansatz.excitations import parse_ranks
from qiskit_pqe.ansatz.given import GivenReference
from qiskit_pqe.ansatz.rotation import Rotation


def vibrational_reference(num_modals: Sequence[int], excitations: str | int) -> GivenReference:
    """Return every mode in its lowest modal, with the generators that lift some out of it.

    The state is that of Nature's ``VSCF``, and the generators are those of its ``UVCC``, in the
    same order (Ollitrault, Baiardi, Reiher and Tavernelli, Chem. Sci. 11, 6842, 2020).

    Args:
        num_modals: How many modals each mode has.
        excitations: How many modes are lifted at once, as ``"sd"`` or as one number.
    """
    *lowest, width = accumulate(num_modals, initial=0)
    moves = [[(q, q + k) for k in range(1, n)] for q, n in zip(lowest, num_modals, strict=True)]
    rotations = []
    for rank in parse_ranks(excitations, len(num_modals)):
        chosen = [lifts for modes in combinations(moves, rank) for lifts in product(*modes)]
        for lifts in sorted(chosen):
            controls = [
                (1 << q, value) for lift in lifts for q, value in zip(lift, (1, 0), strict=True)
            ]
            rotations.append(Rotation(sum(mask for mask, _ in controls), tuple(controls)))
    return GivenReference.of(width, to_mask(lowest), rotations)
