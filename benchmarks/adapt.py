"""ADAPT-VQE on a dense Hamiltonian from PySCF, as a peer for SPQE.

The method is that of Grimsley, Economou, Barnes and Mayhall, Nat. Commun. 10, 3007 (2019), with the
pools of Stair and Evangelista, which are not spin-adapted. It shares no simulator with the package.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from operator import xor

import numpy as np
from numba import njit
from pyscf import fci
from qiskit_nature.second_q.problems import ElectronicStructureProblem
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components

from qiskit_pqe.ansatz.bits import set_bits, to_mask
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.interop.integrals import from_nature

#: Matrix elements below this are zero by symmetry.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Stage:
    """The state of ADAPT-VQE once an operator is added and all amplitudes are optimised.

    Attributes:
        operators: The ansatz, in the order in which it acts.
        energy: The total energy.
        gradient_elements: Those that the optimiser has asked for so far, without selection.
        pool_norm: The 2-norm of the pool's gradients in this state.
    """

    operators: tuple[Excitation, ...]
    energy: float
    gradient_elements: int
    pool_norm: float


def pool(num_orbitals: int, reference: int, generalized: bool) -> list[Excitation]:
    """Return the singles and doubles that keep both electron counts. Modes are α, then β."""

    def betas(modes: tuple[int, ...]) -> int:
        return sum(mode >= num_orbitals for mode in modes)

    found = []
    for rank in (1, 2):
        for pair in combinations(combinations(range(2 * num_orbitals), rank), 2):
            old, new = sorted(pair, key=lambda modes: -(to_mask(modes) & reference).bit_count())
            particle_hole = not to_mask(old) & ~reference and not to_mask(new) & reference
            if betas(old) == betas(new) and (generalized or particle_hole):
                found.append((old, new))
    return found


def grow(
    problem: ElectronicStructureProblem, *, generalized: bool, recycle: bool = False
) -> Iterator[Stage]:
    """Add the operator of largest gradient and minimise with BFGS, for as long as is asked.

    Args:
        problem: A molecule in restricted orbitals.
        generalized: Use all singles and doubles, not only those from occupied to virtual orbitals.
        recycle: Start each BFGS run from the inverse Hessian of the one before.
    """
    hamiltonian, determinants, reference = _sector(problem)
    operators = pool(problem.num_spatial_orbitals, reference, generalized)
    planes = _planes(operators, determinants)
    start = np.array([float(d == reference) for d in determinants])
    chosen, amplitudes, inverse_hessian, elements = np.zeros(0, int), np.zeros(0), np.eye(0), 0
    gradients = _pool_gradients(hamiltonian, start, *planes)
    while True:
        # Rounding makes the first of two spin partners win, whatever the machine.
        chosen = np.append(chosen, np.abs(gradients).round(12).argmax())
        result = minimize(
            _energy_and_gradient,
            np.append(amplitudes, 0.0),
            (hamiltonian, start, chosen, *planes),
            jac=True,
            method="BFGS",
            options={"hess_inv0": block_diag(inverse_hessian, 1.0) if recycle else None},
        )
        amplitudes, inverse_hessian = result.x, (result.hess_inv + result.hess_inv.T) / 2
        elements += result.njev * len(chosen)
        state = _state(amplitudes, start, chosen, *planes)
        gradients = _pool_gradients(hamiltonian, state, *planes)
        ansatz = tuple(operators[k] for k in chosen)
        yield Stage(ansatz, result.fun, elements, float(np.linalg.norm(gradients)))


def ladder_gates(operators: Iterable[Excitation], num_orbitals: int) -> int:
    """Count CX gates as the paper does: a ladder for each Pauli string, with spins interleaved."""
    total = 0
    for operator in operators:
        old, new = (
            to_mask(2 * (m % num_orbitals) + m // num_orbitals for m in modes) for modes in operator
        )
        flipped = set_bits(old ^ new)
        support = old ^ new | reduce(xor, ((1 << mode) - 1 for mode in flipped))
        # A mode on both sides is a number operator, so each string comes with and without its Z.
        for mask in {support, support ^ old & new}:
            total += 2 ** (len(flipped) - 1) * 2 * (mask.bit_count() - 1)
    return total


def _sector(problem: ElectronicStructureProblem) -> tuple[Floats, list[int], int]:
    """Return the Hamiltonian on the determinants that mix with the reference, those, and it."""
    integrals = from_nature(problem.hamiltonian.electronic_integrals)
    n, counts = integrals.num_orbitals, problem.num_particles
    alpha, beta = (fci.cistring.make_strings(range(n), count) for count in counts)
    order, matrix = fci.direct_spin1.pspace(
        integrals.one_body[0], integrals.two_body[0], n, counts, np=len(alpha) * len(beta)
    )
    determinants = (alpha[:, None] | beta << n).ravel()[order]
    labels = connected_components(np.abs(matrix) > _ROUNDING)[1]
    kept = labels == labels[order == 0]
    constant = sum(problem.hamiltonian.constants.values()) * np.eye(kept.sum())
    reference = int(alpha[0] | beta[0] << n)
    return matrix[np.ix_(kept, kept)] + constant, determinants[kept].tolist(), reference


def _planes(operators: list[Excitation], determinants: list[int]) -> tuple[Indices, Indices]:
    """List the pairs with ``τ|source> = |target>``; a minus sign swaps the two.

    Returns:
        The pairs of all operators, of shape ``(m, 2)``, and where each operator's begin.
    """
    position = {determinant: k for k, determinant in enumerate(determinants)}
    pairs, starts = [], [0]
    for old, new in operators:
        for source in determinants:
            target, swaps = source, 0
            for mode, held in [*((m, 1) for m in old), *((m, 0) for m in reversed(new))]:
                if target >> mode & 1 != held:
                    break
                swaps += (target & (1 << mode) - 1).bit_count()
                target ^= 1 << mode
            else:
                if target in position:
                    pairs.append([position[source], position[target]][:: (-1) ** swaps])
        starts.append(len(pairs))
    return np.array(pairs), np.array(starts)


@njit
def _rotate(vector: Floats, pairs: Indices, angle: float) -> None:
    cos, sin = np.cos(angle), np.sin(angle)
    for source, target in pairs:
        a, b = vector[source], vector[target]
        vector[source], vector[target] = cos * a - sin * b, sin * a + cos * b


@njit
def _slope(left: Floats, right: Floats, pairs: Indices) -> float:
    """Return ``2 <left|τ - τ†|right>``."""
    total = 0.0
    for source, target in pairs:
        total += left[target] * right[source] - left[source] * right[target]
    return 2 * total


@njit
def _state(
    amplitudes: Floats, start: Floats, chosen: Indices, pairs: Indices, starts: Indices
) -> Floats:
    state = start.copy()
    for k, index in enumerate(chosen):
        _rotate(state, pairs[starts[index] : starts[index + 1]], amplitudes[k])
    return state


@njit
def _energy_and_gradient(
    amplitudes: Floats,
    hamiltonian: Floats,
    start: Floats,
    chosen: Indices,
    pairs: Indices,
    starts: Indices,
) -> tuple[float, Floats]:
    state = _state(amplitudes, start, chosen, pairs, starts)
    image, gradient = hamiltonian @ state, np.zeros(len(chosen))
    energy = state @ image
    for k in range(len(chosen) - 1, -1, -1):
        own = pairs[starts[chosen[k]] : starts[chosen[k] + 1]]
        gradient[k] = _slope(image, state, own)
        _rotate(state, own, -amplitudes[k])
        _rotate(image, own, -amplitudes[k])
    return energy, gradient


def _pool_gradients(hamiltonian: Floats, state: Floats, pairs: Indices, starts: Indices) -> Floats:
    image = hamiltonian @ state
    return np.array([_slope(image, state, own) for own in np.split(pairs, starts[1:-1])])
