"""The electron counts and parities that define a sector, seen from each spin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.ansatz.bits import MAX_MODES, echelon, to_mask
from qiskit_pqe.arrays import Masks


@dataclass(frozen=True)
class Shell:
    """What a sector asks of the strings of one spin.

    Attributes:
        num_orbitals: The number of spatial orbitals.
        reference: This spin's half of the reference determinant.
        masks: This spin's half of each independent symmetry. An α and a β string make a
            determinant of the sector if they change the reference's parities in the same way.
        constraints: The parities that this spin conserves alone, with distinct highest bits.
    """

    num_orbitals: int
    reference: int
    masks: tuple[int, ...]
    constraints: tuple[int, ...]

    @property
    def num_electrons(self) -> int:
        """The number of electrons of this spin."""
        return self.reference.bit_count()

    def pair_labels(self) -> Masks:
        """Return the parities that ``a†p aq`` flips, one bit each, with shape ``(n, n)``."""
        labels = [
            to_mask(k for k, mask in enumerate(self.masks) if mask >> p & 1)
            for p in range(self.num_orbitals)
        ]
        column = np.array(labels, np.uint64)
        return column[:, None] ^ column


def split_sector(n: int, reference: int, symmetries: Sequence[int]) -> tuple[Shell, Shell]:
    """Return the α and the β shell of a sector over ``n`` spatial orbitals."""
    if not 1 <= n <= MAX_MODES // 2:
        raise ValueError(f"Expected 1 to {MAX_MODES // 2} spatial orbitals, got {n}.")
    reference, symmetries = int(reference), [int(mask) for mask in symmetries]
    for mask in (reference, *symmetries):
        if mask >> 2 * n:
            raise ValueError(f"Expected a mask of {2 * n} spin orbitals, got {mask:#b}.")
    full = (1 << n) - 1
    basis = echelon([full, full << n, *symmetries])

    def shell(reference: int, masks: list[int]) -> Shell:
        halves = tuple(mask & full for mask in masks)
        alone = tuple(mask for mask in echelon(masks) if mask <= full)
        return Shell(n, reference, halves, alone)

    swapped = [mask >> n | (mask & full) << n for mask in basis]
    return shell(reference & full, basis), shell(reference >> n, swapped)
