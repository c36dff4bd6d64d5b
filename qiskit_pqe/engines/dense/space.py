"""What the exact engine needs from a representation of the sector."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.arrays import Floats, Indices, Masks

#: What a space makes of a list of excitations. Only that space looks inside.
Tables: TypeAlias = Any


class Space(Protocol):
    """The determinants of one sector, with the Hamiltonian and the generators acting on them.

    A vector is a flat float64 array with one coefficient for each determinant.
    """

    @property
    def size(self) -> int:
        """The length of a vector."""

    def determinants(self) -> Masks:
        """Return the determinant of each coefficient."""

    def index(self, determinants: Masks) -> Indices:
        """Return where determinants of the sector stand in a vector."""

    def compile(self, excitations: Sequence[Excitation]) -> Tables:
        """Prepare the tables that :meth:`rotate` needs for these excitations."""

    def rotate(self, vector: Floats, program: Tables, amplitudes: Floats, inverse: bool) -> None:
        """Apply ``U = ... exp(t[1] κ[1]) exp(t[0] κ[0])``, or its inverse, in place."""

    def multiply(self, vector: Floats) -> Floats:
        """Return ``H @ vector`` as a new array."""


def basis_vector(space: Space, determinant: int) -> Floats:
    """Return the vector of a single determinant."""
    vector = np.zeros(space.size)
    vector[space.index(np.array([determinant], dtype=np.uint64))] = 1.0
    return vector
