"""The search for determinants of low energy.

There is one search, :func:`beam_search`. Its uses differ in how an electron may move and in which
determinants they keep. A determinant is a mask where it belongs to a Hamiltonian on qubits. While
the active space is still being chosen there may be too many orbitals for that, and it is an array
of α and β occupations, of shape ``(2, orbitals)``.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.ci.slater_condon import SingleMoves
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals

#: Tells which of some determinants may be used.
Filter = Callable[[Masks], np.ndarray]

#: Energies that agree to this many decimals belong to partners under a symmetry.
_DECIMALS = 7


def beam_search(
    start: np.ndarray,
    moves: Callable[[np.ndarray], Iterable[np.ndarray]],
    energies: Callable[[np.ndarray], Floats],
    keep: Callable[[np.ndarray, Floats], Indices],
) -> Iterator[tuple[np.ndarray, Floats]]:
    """Move electrons in each determinant that enters a beam, until no more enter.

    Args:
        start: The first determinants, along the first axis.
        moves: Gives batches of the determinants that can be reached from some.
        energies: Gives the energy of each determinant of a batch.
        keep: Gives the positions of those that form the beam, from the present beam followed by a
            batch, and their energies.

    Yields:
        The beam and its energies, whenever a determinant has entered it.
    """
    beam, levels, pending = start[:0], np.zeros(0), deque([start])
    while pending:
        batch = pending.popleft()
        pool, values = np.concatenate([beam, batch]), np.append(levels, energies(batch))
        kept = keep(pool, values)
        entered = kept[kept >= len(beam)]
        beam, levels = pool[kept], values[kept]
        if len(entered):
            yield beam, levels
            pending.extend(moves(pool[entered]))


def lowest_determinants(
    hamiltonian: Hamiltonian, start: int, count: int, allowed: Filter | None = None
) -> tuple[Masks, Floats]:
    """Return about ``count`` low determinants with the electrons of ``start``, and their energies.

    A move takes one electron, or the pair of one orbital. The lowest determinant comes first.
    Those that are not ``allowed`` are left out, but the search may pass through them.
    """
    size = hamiltonian.reference.num_orbitals
    seen = first = np.array([start], np.uint64)

    def moves(sources: Masks) -> Iterator[Masks]:
        nonlocal seen
        alpha, beta = (SingleMoves(sources, size, spin).flips for spin in (0, 1))
        pairs = alpha << np.uint64(size)
        # A pair moves only from a full orbital to an empty one.
        movable = (sources[:, None] & pairs) == (sources[:, None] & alpha) << np.uint64(size)
        reached = np.hstack([alpha, beta, (alpha | pairs) * movable]) ^ sources[:, None]
        new = np.setdiff1d(reached, seen)
        seen = np.append(seen, new)
        yield new

    def wanted(pool: Masks, energies: Floats) -> Indices:
        usable = np.arange(len(pool)) if allowed is None else np.flatnonzero(allowed(pool))
        return usable[lowest(energies[usable], count)]

    def keep(pool: Masks, energies: Floats) -> Indices:
        return np.union1d(lowest(energies, count), wanted(pool, energies))

    *_, (beam, energies) = beam_search(first, moves, hamiltonian.diagonal, keep)
    best = wanted(beam, energies)
    return beam[best], energies[best]


def lowest_of_irrep(
    integrals: Integrals, num_particles: tuple[int, int], irreps: ArrayLike, irrep: int
) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """Search for the lowest determinant of an irrep. A move takes one electron of each spin.

    Args:
        integrals: The Hamiltonian.
        num_particles: The numbers of α and β electrons.
        irreps: The irrep of each orbital, or of each α and then each β orbital, numbered so that
            a product is an XOR.
        irrep: The number of the irrep to find.

    Returns:
        The occupied α and β orbitals, or None if these orbitals make no such determinant.
    """
    first = np.arange(integrals.num_orbitals) < np.array(num_particles)[:, None]
    labels = np.resize(irreps, first.shape)
    energy = DeterminantEnergy(integrals)

    def products(pool: np.ndarray) -> Indices:
        return np.bitwise_xor.reduce(pool * labels, axis=(1, 2))

    def keep(pool: np.ndarray, energies: Floats) -> Indices:
        # The lowest of every irrep is kept, since the way to one may lead through the others.
        values, kinds = energies.round(_DECIMALS), products(pool)
        return np.array([np.where(kinds == k, values, np.inf).argmin() for k in np.unique(kinds)])

    *_, (beam, _) = beam_search(
        first[None],
        lambda sources: map(_moves_of_each_spin, sources),
        lambda batch: energy.energies(batch.astype(float)),
        keep,
    )
    for filled in beam[products(beam) == irrep]:
        alpha, beta = (tuple(np.flatnonzero(shell).tolist()) for shell in filled)
        return alpha, beta
    return None


def descend(energy: DeterminantEnergy, filled: Floats, restricted: bool) -> Iterator[Floats]:
    """Yield occupations, and those after each best swap of two orbitals that lowers the energy.

    If the orbitals are ``restricted``, a swap acts on both spins at once.
    """
    choices = [[0, 1]] if restricted else [[0], [1], [0, 1]]

    def moves(sources: Floats) -> Iterator[Floats]:
        yield np.concatenate([swaps(sources[0], spins)[1] for spins in choices])

    def keep(_: Floats, energies: Floats) -> Indices:
        is_lower = energies.min() <= energies[0] - 10.0**-_DECIMALS
        return np.array([energies.argmin() if is_lower else 0])

    for beam, _ in beam_search(filled[None], moves, energy.energies, keep):
        yield beam[0]


def swaps(filled: Floats, spins: list[int]) -> tuple[Indices, Floats]:
    """Return the pairs of unequally filled orbitals, and the occupations with each pair swapped."""
    count = filled[spins].sum(axis=0)
    pairs = np.argwhere(count[:, None] > count)
    swapped, rows, (p, q) = np.tile(filled, (len(pairs), 1, 1)), np.arange(len(pairs)), pairs.T
    for spin in spins:
        swapped[rows, spin, p], swapped[rows, spin, q] = filled[spin, q], filled[spin, p]
    return pairs, swapped


def _moves_of_each_spin(filled: np.ndarray) -> np.ndarray:
    """Return the Boolean occupations reached by moving at most one electron of each spin."""
    identity, shells = np.eye(filled.shape[1], dtype=bool), []
    for shell in filled:
        source, target = np.nonzero(shell[:, None] > shell)
        shells.append(np.vstack([shell, shell ^ identity[source] ^ identity[target]]))
    pairs = np.stack(np.broadcast_arrays(shells[0][None], shells[1][:, None]), axis=2)
    return pairs.reshape(-1, *filled.shape)


def lowest(values: Floats, count: int) -> Indices:
    """Return the positions of the ``count`` lowest values, ascending, and of those that tie.

    Ties are partners under a symmetry, which a cut between them would break. At most ``count``
    more are taken.
    """
    order = np.argsort(values.round(10), kind="stable")[: 2 * count]
    if len(order) <= count:
        return order
    last = values[order[count - 1]]
    return order[values[order] <= last + 10.0**-_DECIMALS * abs(last)]
