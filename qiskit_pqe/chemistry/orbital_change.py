"""A problem in mean-field orbitals, where no determinant of the given ones is a good reference."""

from collections import defaultdict
from dataclasses import replace
from functools import reduce

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.active_space import ActiveSpace
from qiskit_pqe.chemistry.determinant import choose_reference, is_mixed
from qiskit_pqe.chemistry.given import GivenOrbitals, carried_irreps
from qiskit_pqe.chemistry.integral_arrays import nearest_integrals
from qiskit_pqe.chemistry.mean_field import rotate
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.operators.fermionic import FermionSum, Ladder
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.observables import OneBody, SpinSquare
from qiskit_pqe.operators.pauli import NEGLIGIBLE

#: The most terms that observables written as ladder operators may come to, all together, in other
#: orbitals. Each is a Python object of some hundred bytes.
_MAX_TERMS = 1_000_000


def better_orbitals(problem: Problem, electrons: tuple[int, int]) -> Floats | None:
    """Return the orbitals that an FCIDUMP file would be solved in, if the problem calls for them.

    They are the α and β columns over the given orbitals, of shape ``(2, n, n)``.
    """
    if not isinstance(problem.new_orbitals, str):
        return problem.new_orbitals
    if problem.new_orbitals == "never":
        return None
    integrals, system, size = nearest_integrals(problem), problem.system, problem.num_orbitals
    if problem.new_orbitals == "if_mixed" and not is_mixed(integrals, electrons):
        return None
    irreps = None if system.mode_irreps is None else np.reshape(system.mode_irreps, (2, size))
    space = ActiveSpace([], list(range(size)), electrons)
    orbitals = GivenOrbitals.arrange(integrals, irreps, space, system, False).coefficients
    return None if np.all(orbitals == np.eye(size)) else orbitals


def can_rotate(problem: Problem) -> bool:
    """Tell whether the observables of a problem can be written in other orbitals."""
    sums = [op for op in problem.properties.values() if isinstance(op, FermionSum)]
    kinds = [kind for op in sums for kind in _by_kind(op, problem.num_orbitals)]
    terms = sum(problem.num_orbitals ** len(kind) for kind in kinds)
    fits = all(op.num_modes <= 2 * problem.num_orbitals for op in sums)
    return fits and terms <= _MAX_TERMS and not problem.has_qubit_properties


def in_orbitals(problem: Problem, orbitals: Floats) -> Problem:
    """Return a problem with its Hamiltonian, observables and irreps in other orbitals."""
    rotated = replace(
        problem,
        operator=_rotated(problem.operator, orbitals),
        properties={name: _rotated(op, orbitals) for name, op in problem.properties.items()},
        orbitals=orbitals,
        new_orbitals="never",
        source=None,
    )
    if (system := problem.system).mode_irreps is None:
        return rotated
    labels = carried_irreps(np.reshape(system.mode_irreps, (2, -1)), orbitals)
    if labels is None and system.irrep is not None:
        raise ValueError(f"The irrep {system.irrep} needs orbitals that each have an irrep.")
    system = replace(system, mode_irreps=None if labels is None else tuple(labels.ravel().tolist()))
    if system.irrep is not None and problem.num_particles is not None:
        integrals = nearest_integrals(rotated)
        occupied = choose_reference(integrals, problem.num_particles, labels, system.irrep_id)
        system = replace(system, occupied=occupied)
    return replace(rotated, system=system)


def _rotated(operator: object, orbitals: Floats) -> Integrals | FermionSum | OneBody | SpinSquare:
    alpha, beta = orbitals
    if isinstance(operator, Integrals):
        return rotate(operator, (alpha, beta))
    if isinstance(operator, OneBody):
        return OneBody.symmetric(*orbitals.mT @ np.array(operator.matrices) @ orbitals)
    if isinstance(operator, SpinSquare):
        if operator.overlap is None:
            return operator if np.array_equal(alpha, beta) else SpinSquare(alpha.T @ beta)
        return SpinSquare(alpha.T @ operator.overlap @ beta)
    assert isinstance(operator, FermionSum)
    size = len(alpha)
    terms: list[tuple[list[Ladder], complex]] = []
    for kind, given in _by_kind(operator, size).items():
        tensor = np.zeros((size,) * len(kind), complex)
        for indices, coefficient in given:
            tensor[indices] += coefficient
        # Each ladder operator becomes a sum over the new orbitals: a_p = Σ C[p,q] a'_q.
        tensor = reduce(lambda t, step: np.tensordot(t, orbitals[step[1]], (0, 0)), kind, tensor)
        for row in np.argwhere(np.abs(tensor) > NEGLIGIBLE).tolist():
            ladders = [(act, p + spin * size) for (act, spin), p in zip(kind, row, strict=True)]
            terms.append((ladders, complex(tensor[tuple(row)])))
    return FermionSum(2 * size, terms)


def _by_kind(
    operator: FermionSum, size: int
) -> dict[tuple[tuple[str, int], ...], list[tuple[tuple[int, ...], complex]]]:
    """Group the spatial orbitals and coefficients of terms by each ladder's action and spin."""
    groups = defaultdict(list)
    for ladders, coefficient in operator.terms:
        kind = tuple((action, mode // size) for action, mode in ladders)
        groups[kind].append((tuple(mode % size for _, mode in ladders), coefficient))
    return groups
