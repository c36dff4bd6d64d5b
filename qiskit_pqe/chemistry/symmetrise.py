"""Restores the symmetry that a geometry lost when its coordinates were rounded."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from qiskit_pqe.arrays import Floats, Indices

#: The most that an atom is moved, in Å. Rounding to four decimals moves it by up to 0.9e-4.
TOLERANCE = 1.5e-4
#: How far apart two lengths that should be equal may be, when both ends of each are off.
_MISMATCH = 4 * TOLERANCE


def symmetrised(symbols: Sequence[str], coordinates: Floats) -> Floats:
    """Return an exactly symmetric geometry within :data:`TOLERANCE`, or else the given one.

    The Gram matrix ``X Xᵀ`` of the centred positions fixes the shape of a molecule, and a
    symmetry is a permutation of atoms that leaves it unchanged. Its average over the near
    symmetries therefore has them all exactly. The positions follow from the eigenvectors of that
    average, and are rotated back onto the given ones.

    Args:
        symbols: The element of each atom.
        coordinates: The positions ``X`` in Å, of shape ``(len(symbols), 3)``.
    """
    centre = coordinates.mean(axis=0)
    given = coordinates - centre
    along_axes = given @ np.linalg.svd(given).Vh.T
    # Dropping the axes without extent makes a nearly planar or linear molecule exactly so.
    points = along_axes[:, np.abs(along_axes).max(axis=0) > TOLERANCE]
    if len(points) < 3:
        return coordinates
    size, rank = points.shape
    pairs = np.arange(size**2).reshape(size, size)
    images = [pairs[np.ix_(order, order)].ravel() for order in _permutations(symbols, points)]
    if not images:
        return coordinates
    links = np.tile(pairs.ravel(), len(images)), np.concatenate(images)
    _, orbits = connected_components(coo_array((np.ones(len(links[0])), links)), directed=False)
    means = np.bincount(orbits, (points @ points.T).ravel()) / np.bincount(orbits)
    values, vectors = np.linalg.eigh(means[orbits].reshape(size, size))
    shape = np.pad(vectors[:, -rank:] * np.sqrt(np.abs(values[-rank:])), [(0, 0), (0, 3 - rank)])
    exact = shape @ orthogonal_procrustes(shape, given)[0]
    close = np.linalg.norm(exact - given, axis=1).max() <= TOLERANCE
    return exact + centre if close else coordinates


def _permutations(symbols: Sequence[str], points: Floats) -> Iterator[Indices]:
    """Yield where each near symmetry sends the atoms, whose positions span all their axes."""
    elements, radii, tree = np.array(symbols), np.linalg.norm(points, axis=1), KDTree(points)
    # An operation is fixed by the images of one atom for each axis, best chosen far apart.
    anchors, rest = [], points
    for _ in range(points.shape[1]):
        anchors.append(int(np.linalg.norm(rest, axis=1).argmax()))
        direction = rest[anchors[-1]] / np.linalg.norm(rest[anchors[-1]])
        rest = rest - np.outer(rest @ direction, direction)
    alike = [
        np.flatnonzero((elements == elements[k]) & (np.abs(radii - radii[k]) < _MISMATCH))
        for k in anchors
    ]
    source = points[anchors]
    sides = np.linalg.norm(source[:, None] - source, axis=2)
    for chosen in product(*alike):
        target = points[list(chosen)]
        if np.abs(np.linalg.norm(target[:, None] - target, axis=2) - sides).max() > _MISMATCH:
            continue
        order = tree.query(points @ orthogonal_procrustes(source, target)[0])[1]
        misfit = points @ orthogonal_procrustes(points, points[order])[0] - points[order]
        close = np.linalg.norm(misfit, axis=1).max() < 2 * TOLERANCE
        if close and np.array_equal(elements[order], elements):
            yield order
