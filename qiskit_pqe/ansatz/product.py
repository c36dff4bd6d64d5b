"""An ordered product of excitation rotations, apart from any circuit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from qiskit_pqe.ansatz.bits import to_mask
from qiskit_pqe.ansatz.excitations import (
    Excitation,
    check_pool_size,
    excitation_to,
    fermion_pool,
    flip_masks,
    parse_ranks,
)
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Floats


@dataclass(frozen=True, eq=False)
class Ansatz(Sequence[Rotation]):
    """The state ``... exp(p[1] signs[1] κ[1]) exp(p[0] signs[0] κ[0])|Φ0>``.

    The solvers work with amplitudes ``t = signs * p``; users see the parameters ``p``. As a
    sequence, an ansatz holds the signed generators, which are worked out on first use.
    """

    reference: Reference
    excitations: tuple[Excitation, ...]
    signs: Floats

    @classmethod
    def of(cls, reference: Reference, excitations: Sequence[Excitation]) -> "Ansatz":
        """Sign each generator so that it takes the reference to plus a basis state."""
        return cls(reference, tuple(excitations), reference.state_signs(excitations))

    @cached_property
    def _rotations(self) -> list[Rotation]:
        pairs = zip(self.reference.rotations(self.excitations), self.signs, strict=True)
        return [replace(rotation, sign=rotation.sign * int(sign)) for rotation, sign in pairs]

    def __len__(self) -> int:
        return len(self.excitations)

    def __getitem__(self, index: Any) -> Any:
        return self._rotations[index]


def pool(reference: Reference, excitations: str | int | Iterable[Any]) -> list[Excitation]:
    """List the excitations that ranks name, or check a given list. Tapered ones are dropped."""
    named = [excitations] if isinstance(excitations, str | int) else list(excitations)
    if named and all(isinstance(name, str | int) for name in named):
        highest = reference.encoding.num_modes
        ranks = sorted({rank for name in named for rank in parse_ranks(name, highest)})
        if reference.shells:
            listed = fermion_pool(reference.determinant, reference.num_orbitals, ranks)
        else:
            listed = _spin_pool(reference, ranks)
    else:
        listed = reference.checked(named)
    if not reference.encoding.tapers:
        return listed
    return [listed[k] for k in np.flatnonzero(reference.encoding.preserves(flip_masks(listed)))]


def _spin_pool(reference: Reference, ranks: Sequence[int]) -> list[Excitation]:
    size = reference.encoding.num_modes
    check_pool_size(sum(comb(size, rank) for rank in ranks))
    # Single flips take the largest angles. Acting last, they do not make the others redundant.
    flips = [to_mask(c) for rank in reversed(ranks) for c in combinations(range(size), rank)]
    return [excitation_to(reference.determinant, reference.determinant ^ flip) for flip in flips]
