"""Selected-CI screening: which states may be the lowest, by classical work alone.

:func:`has_close_determinants` is the cheap first look, and :func:`screen_states` the screening.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from qiskit_pqe.arrays import Masks
from qiskit_pqe.ci.low_determinants import Filter, lowest_determinants
from qiskit_pqe.ci.perturbation import determinant_shifts
from qiskit_pqe.ci.selected import TUNING, SelectedCI, State, distinct
from qiskit_pqe.ci.slater_condon import count_connections
from qiskit_pqe.ci.spins import classical_states
from qiskit_pqe.operators.conservation import conserves
from qiskit_pqe.operators.hamiltonian import Hamiltonian

#: ``"upward"``: the given spin and higher ones, each in its own α and β counts. ``"same"``: the
#: given spin. ``"counts"``: the given α and β counts, whatever the spin.
Spins = Literal["upward", "same", "counts"]


@dataclass(frozen=True)
class Effort:
    """How hard a screening looks. ``benchmarks/states.py`` gives the cost and the misses.

    Attributes:
        pool: The lowest determinants of each α and β count that states are first made of.
        block: The size to which each block of those is widened.
        roots: The states taken from each block.
        sizes: The determinants in which the states still in question are expanded, by stage.
        contenders: The most states that go on to each stage.
        elements: The most matrix elements for one state, which cuts the sizes in large problems.
        patience: Stop after this many spins in a row that have no state in question.
        reach: A state stays in question while this many times its correction would make it the
            lowest. In orbitals made for another state, second order finds as little as a third.
        min_size: The fewest determinants that tell states apart.
        states_per_stage: A stage may take the matrix elements of this many states at the limit.
    """

    pool: int
    block: int
    roots: int
    sizes: tuple[int, ...]
    contenders: tuple[int, ...]
    elements: int
    patience: int
    reach: float
    min_size: int = 8
    states_per_stage: int = 6

    def floor(self, state: State) -> float:
        """Return the energy that a state is not expected to fall below as it grows."""
        return state.bound + self.reach * state.correction


QUICK = Effort(
    pool=48,
    block=200,
    roots=2,
    sizes=(64,),
    contenders=(4,),
    elements=150_000,
    patience=1,
    reach=3.0,
)
THOROUGH = Effort(
    pool=160,
    block=200,
    roots=4,
    sizes=(128, TUNING.max_size, TUNING.max_size),
    contenders=(24, 12, 6),
    elements=2_000_000,
    patience=2,
    reach=4.0,
)


@dataclass(frozen=True)
class _FirstLook:
    """When a determinant counts as close to the reference. Energies are in hartree.

    Attributes:
        gap: Over the diatomics of H to F, lower states came from determinants this close.
        relaxation: The most that second order is taken to gain from orbitals made for another
            state.
        count: The lowest determinants of each spin that are looked at.
    """

    gap: float = 0.05
    relaxation: float = 0.15
    count: int = 4


_FIRST_LOOK = _FirstLook()


@dataclass(frozen=True)
class Screening:
    """Screened states.

    Attributes:
        states: Those of a wanted spin, lowest estimate first.
        own: The one that the Hamiltonian's reference leads to, if it is allowed.
    """

    states: list[State]
    own: State | None


def has_close_determinants(hamiltonian: Hamiltonian) -> bool:
    """Tell whether another determinant is close to the reference, as it is or to second order.

    This spares most molecules near equilibrium the screening. It looks at the lowest single and
    double excitations and single spin flips.
    """
    reference = hamiltonian.reference
    if not reference.shells:
        return True
    start = np.array([reference.determinant], np.uint64)
    (own,), targets, energies = determinant_shifts(hamiltonian, start)
    bits = np.uint64(1) << np.arange(reference.encoding.num_modes, dtype=np.uint64)
    alpha, beta = reference.num_particles
    major, minor = bits.reshape(2, -1)[:: 1 if alpha >= beta else -1]
    flipped = (major[major & start == 0, None] | minor[minor & start != 0]).ravel() ^ start
    for others, levels in ((flipped, hamiltonian.diagonal(flipped)), (targets[0], energies[0])):
        lowest = np.argsort(levels)[: _FIRST_LOOK.count]
        gaps = levels[lowest] - hamiltonian.reference_energy
        if gaps.min(initial=np.inf) < _FIRST_LOOK.gap + own + _FIRST_LOOK.relaxation:
            gains = determinant_shifts(hamiltonian, others[lowest])[0] - own
            if (gaps - np.maximum(gains, 0)).min() < _FIRST_LOOK.gap:
                return True
    return False


def screen_states(
    hamiltonian: Hamiltonian, effort: Effort, spins: Spins, allowed: Filter | None = None
) -> Screening:
    """Estimate the low states by selected CI, with most care for those that may be the lowest.

    Args:
        hamiltonian: The Hamiltonian, with its reference.
        effort: How hard to look.
        spins: Which spins to look at.
        allowed: Tells which determinants a state may start from; all, by default.
    """
    solver, reference = SelectedCI(hamiltonian), hamiltonian.reference
    limit = max(effort.elements // count_connections(hamiltonian), effort.min_size)
    start = np.array([reference.determinant], np.uint64)
    states: list[State] = []
    own, remote = None, 0
    for pool in _pools(hamiltonian, min(effort.pool, limit), spins, allowed):
        wanted = partial(_is_wanted, _spin_of(hamiltonian, int(pool[0])), spins)
        is_home = own is None and not states and (allowed is None or allowed(start)[0])
        blocks = solver.blocks(np.append(pool, start) if is_home else pool)
        found = []
        for block in blocks:
            block = solver.widen(block, min(effort.block, limit // len(blocks)))
            mine = reference.determinant if is_home and own is None and start[0] in block else None
            roots = solver.roots(block, effort.roots, wanted, mine)
            own = own if mine is None else roots.pop(0)
            found += roots
        floor = min(map(effort.floor, found), default=np.inf)
        remote = remote + 1 if floor > _ceiling([*states, own] if own else states) else 0
        remote *= not is_home
        states += found
        # Magnetisations lie on both sides of the reference's.
        if remote == effort.patience * (1 if reference.shells else 2):
            break

    def fits(state: State) -> bool:
        return _is_wanted(_spin_of(hamiltonian, state.leading), spins, state.spin)

    for size, most in zip(effort.sizes, effort.contenders, strict=True):
        states.sort(key=rank)
        ceiling = _ceiling([*states, own] if own and fits(own) else states)
        most = min(most, effort.states_per_stage * limit // min(size, limit))
        close = [state for state in states if effort.floor(state) <= ceiling][:most]
        if own and (close or effort.floor(own) <= ceiling):
            own = solver.grow(own, min(size, limit))
        grown = [solver.grow(state, min(size, limit)) for state in close]
        states = [*filter(fits, grown), *(state for state in states if state not in close)]
    states = distinct([own, *states] if own and (fits(own) or not states) else states)
    return Screening(sorted(states, key=rank), own)


def rank(state: State, lead: float = 0.0) -> tuple[float, int]:
    """Return a key that sorts by estimate, less ``lead``. Rounding does not order partners."""
    return round(state.estimate - lead, 6), state.leading


def _ceiling(states: list[State]) -> float:
    """Return the energy that the lowest of some states is not likely to be above."""
    return min((state.estimate + state.uncertainty for state in states), default=np.inf)


def _spin_of(hamiltonian: Hamiltonian, determinant: int) -> int:
    """Return the lowest 2S that the α and β counts of a determinant allow."""
    beta = (determinant >> hamiltonian.reference.num_orbitals).bit_count()
    return abs(determinant.bit_count() - 2 * beta)


def _is_wanted(lowest: int, spins: Spins, spin: int | None) -> bool:
    # A higher spin is one determinant in its own α and β counts, but many in these.
    return spins == "counts" or spin in (None, lowest)


def _pools(
    hamiltonian: Hamiltonian, count: int, spins: Spins, allowed: Filter | None
) -> Iterator[Masks]:
    """Yield the low determinants of each sector, the reference's first."""
    reference = hamiltonian.reference
    if not reference.shells:
        yield from _spin_pools(hamiltonian, count)
        return
    size, (alpha, beta) = reference.num_orbitals, reference.num_particles
    start, step = reference.determinant, 1 if alpha >= beta else -1
    while min(alpha, beta) >= 0 and max(alpha, beta) <= size:
        pool = lowest_determinants(hamiltonian, start, count, allowed)[0]
        if len(pool):
            yield pool
        if spins != "upward":
            return
        alpha, beta = alpha + step, beta - step
        start = (1 << max(alpha, 0)) - 1 | (1 << max(beta, 0)) - 1 << size


def _spin_pools(hamiltonian: Hamiltonian, count: int) -> Iterator[Masks]:
    """Yield the classical states of each magnetisation, if that is conserved, or else of all."""
    reference = hamiltonian.reference
    states = classical_states(hamiltonian.pauli)
    sectors = [states]
    if conserves(hamiltonian.pauli, reference.encoding, (1 << reference.encoding.num_modes) - 1):
        ones = np.bitwise_count(states)
        own = reference.determinant.bit_count()
        order = sorted(set(ones.tolist()), key=lambda count: abs(count - own))
        sectors = [states[ones == count] for count in order]
    for sector in sectors:
        yield sector[:count]
