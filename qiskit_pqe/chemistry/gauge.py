"""Makes orbitals the same in every run, where an eigensolver leaves them to rounding."""

import numpy as np

from qiskit_pqe.arrays import Floats, Indices

#: Orbital energies closer than this count as one level.
DEGENERACY = 1e-7


def degenerate_sets(levels: Floats) -> list[Indices]:
    """Group the positions of ascending orbital energies by level."""
    return np.split(np.arange(len(levels)), np.flatnonzero(np.diff(levels) > DEGENERACY) + 1)


def fix_gauge(orbitals: Floats, levels: Floats, frame: Floats | None = None) -> Floats:
    """Settle what an eigensolver leaves to rounding: signs, and rotations within a level.

    Args:
        orbitals: One orbital in each column.
        levels: Their energies, ascending.
        frame: Symmetry-adapted combinations of the basis functions, as columns. Degenerate
            orbitals then each belong to one irreducible representation, where they can.
    """
    orbitals = orbitals.copy()
    # Unequal weights split every level, and being diagonal they mix no two symmetries.
    weights = np.sqrt(np.arange(2.0, len(orbitals) + 2))[:, None]
    for members in degenerate_sets(levels):
        block = orbitals[:, members] if frame is None else frame.T @ orbitals[:, members]
        orbitals[:, members] = orbitals[:, members] @ np.linalg.eigh(block.T @ (weights * block))[1]
    # The largest coefficient often ties with a symmetry partner, so take the first large one.
    leading = np.argmax(np.abs(orbitals) > np.abs(orbitals).max(axis=0) / np.e, axis=0)
    return orbitals * np.sign(orbitals[leading, np.arange(len(levels))])
