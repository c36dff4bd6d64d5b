"""An ordered product of excitation rotations, apart from any circuit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import comb
from typing import Any, TypeAlias, overload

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

#: Ranks by letter or number, a list of those, or a list of ``(occupied, virtual)`` pairs.
PoolSpec: TypeAlias = str | int | Iterable[Any]


@dataclass(frozen=True, eq=False)
class Ansatz(Sequence[Rotation]):
    """The disentangled UCC state ``... exp(t[1] κ[1]) exp(t[0] κ[0])|Φ0>``, with ``κ = τ - τ†``.

    The solvers work with the amplitudes ``t = signs * p``, and users see the parameters ``p``.
    As a sequence, an ansatz holds the signed generators ``signs[k] κ[k]`` on qubits, which are
    worked out on first use.

    Attributes:
        reference: The state ``Φ0``, with its encoding on qubits.
        excitations: The excitation ``τ`` of each factor, in the order in which they act.
        signs: 1 or -1 for each factor.
        idle: The positions of factors whose amplitudes stay zero. They keep their parameters in a
            circuit, but get no two-qubit gates.
    """

    reference: Reference
    excitations: tuple[Excitation, ...]
    signs: Floats
    idle: frozenset[int] = frozenset()

    @classmethod
    def of(cls, reference: Reference, excitations: Sequence[Excitation]) -> "Ansatz":
        """Sign each generator so that it takes the reference to +1 times a basis state."""
        return cls(reference, tuple(excitations), reference.state_signs(excitations))

    def only(self, excitations: Iterable[Excitation]) -> "Ansatz":
        """Return the ansatz with all but these excitations idle, such as those of another irrep."""
        active = set(excitations)
        idle = frozenset(k for k, known in enumerate(self.excitations) if known not in active)
        return self if idle == self.idle else replace(self, idle=idle)

    @cached_property
    def _rotations(self) -> list[Rotation]:
        pairs = zip(self.reference.rotations(self.excitations), self.signs, strict=True)
        return [replace(rotation, sign=rotation.sign * int(sign)) for rotation, sign in pairs]

    def __len__(self) -> int:
        return len(self.excitations)

    @overload
    def __getitem__(self, index: int) -> Rotation: ...
    @overload
    def __getitem__(self, index: slice) -> list[Rotation]: ...
    def __getitem__(self, index: int | slice) -> Rotation | list[Rotation]:
        return self._rotations[index]


def pool(reference: Reference, excitations: PoolSpec) -> list[Excitation]:
    """Return the excitations of a fixed ansatz, without those that tapering removes.

    Args:
        reference: The state that is excited.
        excitations: Ranks such as ``"sd"``, ``"full"`` or ``[1, 2]``, for which all excitations
            are listed, or ``(occupied, virtual)`` pairs, which are checked and keep their order.
    """
    named: list[Any] = [excitations] if isinstance(excitations, str | int) else list(excitations)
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
    """List every way to flip as many spins as a rank says, the highest rank first."""
    size = reference.encoding.num_modes
    check_pool_size(sum(comb(size, rank) for rank in ranks))
    # Single flips take the largest angles. Acting last, they do not make the others redundant.
    flips = [to_mask(c) for rank in reversed(ranks) for c in combinations(range(size), rank)]
    return [excitation_to(reference.determinant, reference.determinant ^ flip) for flip in flips]
