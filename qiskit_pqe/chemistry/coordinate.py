"""Finds the bond, angle or dihedral that a series of geometries scans."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.geometry import BOHR, Geometry

#: A range below this, in Å or radians, comes from rounded coordinates.
_MIN_RANGE = 1e-3
#: The sine of an angle below which the dihedrals through it are undefined.
_MIN_SINE = 0.05


@dataclass(frozen=True)
class Coordinate:
    """An internal coordinate along a scan.

    Attributes:
        name: Its kind and atoms, counted from 1, such as ``"r(O1-H2)"``.
        unit: ``"angstrom"``, ``"bohr"`` if the file was in that, or ``"degree"``.
        values: Its value in each frame.
    """

    name: str
    unit: str
    values: list[float]


def varying_coordinate(frames: Sequence[Geometry]) -> Coordinate | None:
    """Return the internal coordinate along which the frames move.

    Each coordinate is scored by ``range² / path``, in Å or radians, where ``path`` is the sum of
    its changes from frame to frame. That is its range if it never turns back, and less if it does.

    Returns:
        The coordinate with the best score, or None if nothing changes or the frames have
        different atoms.
    """
    symbols = frames[0].symbols
    if any(frame.symbols != symbols for frame in frames):
        return None
    positions = np.array([frame.coordinates for frame in frames])
    with np.errstate(all="ignore"):  # atoms on top of each other are refused elsewhere
        found = [
            entry for entry in _internal_coordinates(positions) if np.ptp(entry[1]) > _MIN_RANGE
        ]
    if not found:
        return None

    def score(entry: tuple[tuple[int, ...], Floats]) -> float:
        span, path = np.ptp(entry[1]), np.abs(np.diff(entry[1])).sum()
        return round(span**2 / path, 3)

    atoms, values = max(found, key=score)
    label = "-".join(f"{symbols[atom]}{atom + 1}" for atom in atoms)
    if len(atoms) == 2:
        unit = frames[0].file_unit
        lengths = values / (BOHR if unit == "bohr" else 1)
        return Coordinate(f"r({label})", unit, lengths.round(10).tolist())
    kind = "angle" if len(atoms) == 3 else "dihedral"
    return Coordinate(f"{kind}({label})", "degree", np.degrees(values).round(10).tolist())


def _internal_coordinates(positions: Floats) -> Iterator[tuple[tuple[int, ...], Floats]]:
    """Yield the atoms of each bond, angle and dihedral, and its values in Å or radians.

    The bonds are the minimum spanning tree of the atoms' closest distances in any frame.
    ``positions`` has the shape ``(num_frames, num_atoms, 3)``.
    """
    closest = np.min([pdist(frame) for frame in positions], axis=0)
    tree = minimum_spanning_tree(squareform(closest.round(6))).toarray()
    linked = (tree + tree.T) > 0
    bonds = np.argwhere(np.triu(linked)).tolist()
    neighbours = [np.flatnonzero(row).tolist() for row in linked]

    def direction(start: int, end: int) -> Floats:
        vectors = positions[:, end] - positions[:, start]
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    for i, j in bonds:
        yield (i, j), np.linalg.norm(positions[:, i] - positions[:, j], axis=1)
    for j, others in enumerate(neighbours):
        for i, k in combinations(others, 2):
            yield (i, j, k), np.arccos(np.vecdot(direction(j, i), direction(j, k)).clip(-1, 1))
    for j, k in bonds:
        for i, m in product(sorted({*neighbours[j]} - {k}), sorted({*neighbours[k]} - {j})):
            axis = direction(j, k)
            first, second = np.cross(direction(i, j), axis), np.cross(axis, direction(k, m))
            if np.linalg.norm([first, second], axis=2).min() > _MIN_SINE:
                sine, cosine = np.vecdot(np.cross(first, second), axis), np.vecdot(first, second)
                yield (i, j, k, m), np.unwrap(np.arctan2(sine, cosine))
