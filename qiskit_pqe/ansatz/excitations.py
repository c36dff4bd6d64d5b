"""Excitations of a reference determinant, and the pools made of them.

A determinant is an integer whose bits are the occupations in Qiskit Nature's order: the α spin
orbitals from the lowest bit, then the β ones. Its creation operators stand in ascending order.
"""

from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from math import comb

import numpy as np

from qiskit_pqe.ansatz.bits import parity, set_bits, sign_of, to_mask
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, Diagnostic, Remedy

#: ``((i, j, ...), (a, b, ...))`` stands for ``τ = a†a a†b ... aj ai``, with generator ``τ - τ†``.
Excitation = tuple[tuple[int, ...], tuple[int, ...]]

#: The most operators that a fixed ansatz may list.
MAX_POOL = 1_000_000

_RANKS = {"s": 1, "d": 2, "t": 3, "q": 4}
# Thousands of excitations share a few hundred sets of holes and of particles.
_mask = lru_cache(maxsize=1 << 14)(to_mask)
_modes = lru_cache(maxsize=1 << 14)(set_bits)


def flip_masks(excitations: Iterable[Excitation]) -> Masks:
    """Return for each excitation the mask of the spin orbitals whose occupation it changes."""
    return np.array([_mask(holes) | _mask(added) for holes, added in excitations], np.uint64)


def excitation_to(reference: int, determinant: int) -> Excitation:
    """Return the excitation that takes the reference to a determinant."""
    return _modes(reference & ~determinant), _modes(determinant & ~reference)


def hop_pairs(excitation: Excitation, num_orbitals: int) -> list[tuple[int, int]]:
    """Pair each hole with a particle of its spin, the lowest hole with the highest particle."""
    holes, particles = excitation
    num_alpha = sum(hole < num_orbitals for hole in holes)
    nested = particles[:num_alpha][::-1] + particles[num_alpha:][::-1]
    return list(zip(holes, nested, strict=True))


def excitation_signs(flips: Masks, reference: int) -> Floats:
    """Return ``<Φμ|τμ|Φ0>``, the sign with which each excitation makes its determinant.

    Each creation or annihilation operator gives -1 for every electron in a lower spin orbital.

    Args:
        flips: The mask of each excitation, as from :func:`flip_masks`.
        reference: The determinant ``Φ0``.
    """
    holes = flips & np.uint64(reference)
    # Holes are made upwards and particles downwards, so each passes only electrons that stay.
    passed = (np.uint64(reference) ^ holes) << 1
    for shift in (1, 2, 4, 8, 16, 32):
        passed ^= passed << shift
    return sign_of(parity(passed & flips))


def interleave(determinants: Masks, num_orbitals: int) -> Masks:
    """Renumber spin orbitals as 0α, 0β, 1α, 1β, ..., which gives the paper's sort key."""
    keys = np.zeros_like(determinants)
    for spin in (0, 1):
        spread = determinants >> spin * num_orbitals & (1 << num_orbitals) - 1
        # Each step moves the upper half of every group of bits away from the lower.
        for shift in (16, 8, 4, 2, 1):
            spread |= spread << shift
            spread &= (2**64 - 1) // ((1 << shift) + 1)
        keys |= spread << spin
    return keys


def parse_ranks(excitations: str | int, highest: int) -> list[int]:
    """Return the ranks that a string such as ``"sd"`` or ``"full"``, or a single rank, names."""
    if isinstance(excitations, int):
        if excitations < 1:
            raise ValueError(f"An excitation rank must be at least 1, got {excitations}.")
        return [excitations]
    letters = excitations.lower()
    if letters == "full":
        return list(range(1, highest + 1))
    ranks = [_RANKS.get(c, int(c) if c in "56789" else 0) for c in letters]
    if not ranks or 0 in ranks or len(set(ranks)) < len(ranks):
        raise Diagnostic(
            "unknown_excitations",
            f"Unknown excitations {excitations!r}.",
            (
                Remedy("name each rank once with s, d, t, q, 5 ... 9 (such as 'sd')"),
                Remedy("pass {}", "excitations", "full"),
                # Only Python takes a list. It is an ansatz, for which the command has no flag.
                Remedy("pass a list of (occupied, virtual) tuples", "ansatz"),
            ),
        ).error(ValueError)
    return ranks


def check_pool_size(size: int) -> None:
    """Refuse a pool too large to list."""
    if size > MAX_POOL:
        raise Diagnostic(
            "ansatz_too_large",
            f"This ansatz has {size:,} operators, over the limit of {MAX_POOL:,}.",
            (
                Remedy("use a lower rank"),
                SHRINK_ACTIVE_SPACE,
                Remedy("use {}, which never lists its pool", "method", "spqe"),
            ),
        ).error(ValueError)


def fermion_pool(reference: int, num_orbitals: int, ranks: Iterable[int]) -> list[Excitation]:
    """List the excitations of some ranks that keep the numbers of α and β electrons.

    They are sorted by the binary number of the determinant that each reaches, with α and β spin
    orbitals in turn. That is the order of Stair and Evangelista, PRX Quantum 2, 030301 (2021).

    Args:
        reference: The determinant that is excited.
        num_orbitals: The number of spatial orbitals.
        ranks: How many electrons may move: 1 for singles, 2 for doubles, and so on.

    Raises:
        ValueError: There would be more than :data:`MAX_POOL` excitations.
    """
    shells = [((1 << num_orbitals) - 1) << offset for offset in (0, num_orbitals)]
    spins = [(set_bits(reference & shell), set_bits(~reference & shell)) for shell in shells]
    splits = [(k, rank - k) for rank in ranks for k in range(rank + 1)]

    def count(spin: int, rank: int) -> int:
        return comb(len(spins[spin][0]), rank) * comb(len(spins[spin][1]), rank)

    def moves(spin: int, rank: int) -> list[Excitation]:
        holes, particles = spins[spin]
        return [(i, a) for i in combinations(holes, rank) for a in combinations(particles, rank)]

    splits = [(alpha, beta) for alpha, beta in splits if count(0, alpha) * count(1, beta)]
    check_pool_size(sum(count(0, alpha) * count(1, beta) for alpha, beta in splits))
    pool = []
    for alpha, beta in splits:
        beta_moves = moves(1, beta)
        pool += [(i + j, a + b) for i, a in moves(0, alpha) for j, b in beta_moves]
    keys = interleave(flip_masks(pool) ^ np.uint64(reference), num_orbitals)
    return [pool[k] for k in np.argsort(keys)]
