"""The kernels against their plain twin, and products of hops against Nature's operators."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from qiskit_nature.second_q.operators import FermionicOp
from scipy.linalg import expm

from qiskit_pqe.ansatz.bits import parity, to_mask
from qiskit_pqe.ansatz.excitations import excitation_to, fermion_pool, hop_pairs
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.engines.dense.pauli_space import PauliSpace
from qiskit_pqe.engines.dense.space import basis_vector
from qiskit_pqe.engines.dense.strings import StringSpace, plain, program
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from tests.engines.dense.test_strings import (
    in_space,
    random_excitations,
    random_integrals,
    sectors,
    seeds,
)
from tests.molecules import MAPPERS, h4, qubit_problem


def as_state(space, n, vector):
    pairs = [(d % (1 << n), d >> n) for d in space.determinants().tolist()]
    return dict(zip(pairs, vector.tolist(), strict=True))


@given(sectors(4), seeds)
@settings(max_examples=25)
def test_the_kernels_match_their_twin(sector, seed):
    n, reference, symmetries = sector
    rng = np.random.default_rng(seed)
    integrals = random_integrals(n, rng)
    space = StringSpace(integrals, reference, symmetries)
    vector = rng.normal(size=space.size)
    state = as_state(space, n, vector)
    expected = list(plain.multiply(state, integrals).values())
    np.testing.assert_allclose(space.multiply(vector), expected, atol=1e-10)
    excitations = random_excitations(space, rng, 8)
    amplitudes = rng.normal(size=len(excitations))
    space.rotate(vector, space.compile(excitations), amplitudes, False)
    for excitation, amplitude in zip(excitations, amplitudes, strict=True):
        state = plain.rotate(state, excitation, amplitude, n)
    np.testing.assert_allclose(vector, list(state.values()), atol=1e-12)


def sorted_pool(n, reference, symmetry, ranks):
    """Excitations in the order of fast growth, which makes long runs."""
    pool = [
        (i, a)
        for i, a in fermion_pool(reference, n, ranks)
        if not parity(to_mask(i + a) & symmetry)
    ]
    return sorted(pool, key=lambda e: (to_mask(e[0] + e[1]) ^ reference) % (1 << n))


def test_runs_in_panels_match_the_twin():
    n, reference, symmetry = 6, 0b000111_000111, 0b101010_101010
    rng = np.random.default_rng(0)
    space = StringSpace(random_integrals(n, rng), reference, [symmetry])
    excitations = sorted_pool(n, reference, symmetry, [1, 2, 3, 4])
    amplitudes = rng.normal(size=len(excitations)) * (rng.random(len(excitations)) < 0.9)
    compiled, start = space.compile(excitations), basis_vector(space, reference)
    assert compiled.in_panels.mean() > 0.5
    state, vector = as_state(space, n, start), start.copy()
    for excitation, amplitude in zip(excitations, amplitudes, strict=True):
        state = plain.rotate(state, excitation, amplitude, n)
    space.rotate(vector, compiled, amplitudes, False)
    np.testing.assert_allclose(vector, list(state.values()), atol=1e-12)
    space.rotate(vector, compiled, amplitudes, True)
    np.testing.assert_allclose(vector, start, atol=1e-12)


@pytest.mark.parametrize("hops", [False, True])
@pytest.mark.parametrize("inverse", [False, True])
def test_full_panels_in_groups_match_single_rotations(monkeypatch, hops, inverse):
    n, reference, symmetry = 9, to_mask([0, 1, 2, 3, 9, 10, 11]), 0b010101010_010101010
    rng = np.random.default_rng(1)
    space = StringSpace(random_integrals(n, rng), reference, [symmetry], hops=hops)
    excitations = sorted_pool(n, reference, symmetry, [1, 2, 3])
    amplitudes = rng.normal(size=len(excitations))
    monkeypatch.setattr(program, "RUN_GROUP_SIZE", space.size // 2 + 1)
    monkeypatch.setattr(program, "MIN_STAGE_WORK", 1)
    in_panels = space.compile(excitations)
    assert in_panels.in_panels.mean() > 0.5 and any(s.spectators for s in in_panels.stages)
    singly = replace(in_panels, in_panels=np.zeros(len(excitations), bool))
    vectors = [basis_vector(space, reference) for _ in range(2)]
    for vector, compiled in zip(vectors, (in_panels, singly), strict=True):
        space.rotate(vector, compiled, amplitudes, inverse)
    np.testing.assert_allclose(*vectors, atol=1e-12)


@given(sectors(4), seeds)
@settings(max_examples=25)
def test_a_hop_generator_is_a_product_of_one_body_operators(sector, seed):
    n, reference, symmetries = sector
    rng = np.random.default_rng(seed)
    space = StringSpace(random_integrals(n, rng), reference, symmetries, hops=True)
    excitation = excitation_to(reference, int(rng.choice(space.determinants())))
    if not excitation[0]:
        return
    factors = [
        FermionicOp({f"+_{a} -_{i}": 1, f"+_{i} -_{a}": 1 if k else -1}, num_spin_orbitals=2 * n)
        for k, (i, a) in enumerate(hop_pairs(excitation, n))
    ]
    generator = in_space(space, reduce(FermionicOp.compose, factors).simplify())
    # It is signed to act on the reference as the excitation does.
    start = basis_vector(space, reference)
    excited = plain.rotate(as_state(space, n, start), excitation, np.pi / 2, n)
    generator *= np.round(list(excited.values()) @ generator @ start)
    vector = rng.normal(size=space.size)
    expected = expm(0.7 * generator) @ vector
    space.rotate(vector, space.compile([excitation]), np.array([0.7]), False)
    np.testing.assert_allclose(vector, expected, atol=1e-12)


@pytest.mark.parametrize("name", MAPPERS)
def test_hops_on_qubits_match_hops_on_strings(name):
    operator, ansatz = qubit_problem(h4(), MAPPERS[name](h4()), "full")
    hamiltonian = Hamiltonian(operator, replace(ansatz.ansatz.reference, generators="hop"))
    reference, listed = hamiltonian.reference, ansatz.excitation_list
    allowed = np.flatnonzero(hamiltonian.allows(reference.excited(listed)))
    excitations = [listed[k] for k in allowed]
    amplitudes = np.random.default_rng(0).normal(size=len(excitations))
    on_strings = ExactEngine(Hamiltonian(qubit_problem(h4())[0], jordan_wigner_hops())).space
    assert isinstance(on_strings, StringSpace)
    states = []
    for space in (on_strings, PauliSpace(hamiltonian)):
        vector = basis_vector(space, reference.determinant)
        space.rotate(vector, space.compile(excitations), amplitudes, False)
        states.append(vector[np.argsort(space.determinants())])
    np.testing.assert_allclose(*states, atol=1e-12)


def jordan_wigner_hops():
    return replace(qubit_problem(h4())[1].ansatz.reference, generators="hop")
