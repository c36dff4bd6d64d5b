"""The determinants among which states are sought, and the symmetries that divide them."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from qiskit_pqe.ansatz.bits import null_space, parity
from qiskit_pqe.ansatz.encoding import plain_encoding
from qiskit_pqe.ansatz.product import pool
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.system import Occupied
from qiskit_pqe.ci.low_determinants import lowest_determinants
from qiskit_pqe.ci.selected import is_spin_free
from qiskit_pqe.operators.observables import SpinSquare
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult

#: How many of the lowest determinants SPQE starts with for each state, whatever their rank.
_LOW_DETERMINANTS = 16
#: A state lists at most this many determinants, and after the first none with a smaller weight.
_MAX_LEADING, _MIN_WEIGHT = 8, 0.01


def sectors(problem: Problem, options: RunOptions, result: PQEResult | None = None) -> list[Masks]:
    """Return the sorted determinants of each symmetry sector in which states are sought.

    They are the reference, its singles and doubles, and the determinants of the ansatz, in all
    irreps unless the problem names one. SPQE also takes the determinants of lowest energy.
    """
    size, determinant = problem.num_orbitals, problem.determinant
    # Tapering would leave out the other irreps.
    reference = Reference(plain_encoding("jordan-wigner", 2 * size), determinant)
    excitations = [((), ()), *pool(reference, "sd"), *(result.excitations if result else ())]
    if options.excitations != "sd":
        excitations += pool(reference, options.excitations)
    determinants = np.unique(reference.excited(excitations))
    allowed = None if problem.system.irrep is None else problem.has_irrep
    if options.method == "spqe":
        count = _LOW_DETERMINANTS * (options.states or 1)
        low = lowest_determinants(problem.hamiltonian, determinant, count, allowed)[0]
        determinants = np.union1d(determinants, low)
        determinants = determinants[reference.ranks(determinants) <= (options.max_rank or math.inf)]
    if allowed is not None:
        determinants = determinants[allowed(determinants)]
    labels = np.zeros_like(determinants)
    for position, mask in enumerate(symmetries(problem)):
        labels |= parity((determinants ^ np.uint64(determinant)) & np.uint64(mask)) << position
    return [determinants[labels == label] for label in np.unique(labels)]


def symmetries(problem: Problem) -> tuple[int, ...]:
    """Return the Z2 symmetries of the Hamiltonian that a state of pure spin can have.

    Between distant fragments, for example, the parity of each one's α electrons is conserved, but
    a singlet of two radicals has both values.
    """
    hamiltonian, size = problem.hamiltonian, problem.num_orbitals
    if not is_spin_free(hamiltonian.integrals):
        return hamiltonian.symmetries
    allowed = null_space(np.array(hamiltonian.symmetries, np.uint64), 2 * size)
    pairs = [1 | 1 << orbital for orbital in range(1, size)]
    exchanges = [pair | pair << size for pair in pairs]
    return null_space(np.array([*allowed, *exchanges], np.uint64), 2 * size)


def spin_operator(problem: Problem) -> SpinSquare | None:
    """Return ``S²``, or None if the α and β orbitals differ and their overlap is not known."""
    if problem.orbitals is not None:
        return SpinSquare(problem.orbitals[0].T @ problem.orbitals[1])
    if isinstance(given := problem.properties.get("AngularMomentum"), SpinSquare):
        return given
    return SpinSquare(None) if is_spin_free(problem.hamiltonian.integrals) else None


def leading(
    problem: Problem, determinants: Masks, coefficients: Floats
) -> tuple[tuple[Occupied, float], ...]:
    """Return the main determinants of a state, as :attr:`Eigenstate.leading` holds them."""
    weights = coefficients**2
    main = np.flatnonzero(weights >= min(_MIN_WEIGHT, weights.max()))
    # Rounded, so that partners stand in the same order in every run.
    order = main[np.lexsort((determinants[main], -weights[main].round(4)))][:_MAX_LEADING]
    return tuple(
        (cast(Occupied, problem.occupied(int(determinants[k]))), float(coefficients[k]))
        for k in order
    )


def lowest_spin_square(num_particles: Sequence[int]) -> float:
    """Return ``S (S + 1)`` for ``S = |Sz|``, the lowest spin that α and β electrons can have."""
    projection = abs(num_particles[0] - num_particles[1]) / 2
    return projection * (projection + 1)
