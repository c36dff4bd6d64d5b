"""Makes orbitals the same in every run, where an eigensolver leaves them to rounding."""

import numpy as np

from qiskit_pqe.arrays import Floats, Indices

#: Orbital energies closer than this, in hartree, count as one level.
DEGENERACY = 1e-7


def degenerate_sets(levels: Floats) -> list[Indices]:
    """Return the indices of the orbitals in each level, given their ascending energies."""
    return np.split(np.arange(len(levels)), np.flatnonzero(np.diff(levels) > DEGENERACY) + 1)


def fix_gauge(orbitals: Floats, levels: Floats, adapted: Floats | None = None) -> Floats:
    """Settle what an eigensolver leaves to rounding: signs, and rotations within a level.

    The orbitals ``C`` of a level are rotated to diagonalise ``Cᵀ W C``, where ``W`` is a fixed
    diagonal matrix with distinct entries. The result depends only on the space that they span.
    Each orbital then gets the sign that makes its first large coefficient positive.

    Args:
        orbitals: The coefficients, of shape ``(n, m)``, with one orbital in each column.
        levels: The ``m`` orbital energies in hartree, ascending.
        adapted: Symmetry-adapted combinations of the basis functions, of shape ``(n, n)``. With
            these, each degenerate orbital belongs to one irrep wherever that is possible.

    Returns:
        The new coefficients, in the same shape.
    """
    orbitals = orbitals.copy()
    # Unequal weights split every level, and being diagonal they mix no two symmetries.
    weights = np.sqrt(np.arange(2.0, len(orbitals) + 2))[:, None]
    for members in degenerate_sets(levels):
        block = orbitals[:, members] if adapted is None else adapted.T @ orbitals[:, members]
        orbitals[:, members] = orbitals[:, members] @ np.linalg.eigh(block.T @ (weights * block))[1]
    # The largest coefficient often ties with a symmetry partner, so take the first large one.
    leading = np.argmax(np.abs(orbitals) > np.abs(orbitals).max(axis=0) / np.e, axis=0)
    return orbitals * np.sign(orbitals[leading, np.arange(len(levels))])
