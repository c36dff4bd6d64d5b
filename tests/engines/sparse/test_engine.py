from dataclasses import replace
from itertools import compress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_pqe.ansatz.encoding import plain_encoding
from qiskit_pqe.ansatz.excitations import flip_masks
from qiskit_pqe.ansatz.product import pool
from qiskit_pqe.ansatz.reference import fermion_reference
from qiskit_pqe.chemistry.densities import density_matrices
from qiskit_pqe.ci.slater_condon import connections, elements_of
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.engines.dense.wavefunction import ci_vector
from qiskit_pqe.engines.sparse import outside
from qiskit_pqe.engines.sparse.determinants import find_all, join, split
from qiskit_pqe.engines.sparse.engine import SparseEngine
from qiskit_pqe.engines.sparse.heat_bath import apply_outside, hamiltonian_terms
from qiskit_pqe.engines.sparse.rotations import find_rotations, run_in_subset
from qiskit_pqe.engines.sparse.subspace import Subspace
from qiskit_pqe.engines.sparse.wavefunction import simulated_densities
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.observables import OneBody, SpinSquare

SIZE = 5
seeds = st.integers(0, 10**6)
fillings = st.tuples(st.integers(0, SIZE), st.integers(0, SIZE))
quick = settings(max_examples=25, deadline=None, derandomize=True)


def random_hamiltonian(rng, electrons, size=SIZE):
    """Unrestricted integrals with up to four irreps, and any determinant as the reference."""
    irreps = rng.integers(rng.choice([1, 2, 4]), size=size)
    pairs = irreps[:, None] ^ irreps
    h, factors = rng.normal(size=(2, size, size)), rng.normal(size=(2, 5, size, size))
    a, b = factors + factors.swapaxes(2, 3)
    allowed = (pairs[:, :, None, None] == pairs) / 20
    two_body = tuple(np.tensordot(*pair, (0, 0)) * allowed for pair in ((a, a), (a, b), (b, b)))
    integrals = Integrals(tuple((h + h.swapaxes(1, 2)) * (pairs == 0)), two_body, rng.normal())
    occupied = [rng.permutation(size)[:count].tolist() for count in electrons]
    encoding = plain_encoding("jordan-wigner", 2 * size)
    return Hamiltonian(integrals, fermion_reference(size, electrons, encoding, occupied))


def random_ansatz(rng, hamiltonian, scale=0.5):
    """Some operators of every rank, in any order."""
    reference = hamiltonian.reference
    everything = pool(reference, "full")
    allowed = np.flatnonzero(hamiltonian.allows(reference.excited(everything)))
    chosen = rng.permutation(allowed)[: rng.integers(1, 30)]
    return tuple(everything[k] for k in chosen), scale * rng.normal(size=len(chosen))


def random_space(rng, hamiltonian, count):
    """Part of the sector, added in three steps, with the reference first."""
    reference, size = hamiltonian.reference, hamiltonian.reference.num_orbitals
    others = rng.permutation(ExactEngine(hamiltonian).space.determinants())[:count]
    space = Subspace(elements_of(hamiltonian.integrals), split(hamiltonian.symmetries, size), 1e9)
    for part in ([reference.determinant], *np.array_split(others, 3)):
        space.extend(split(part, size))
    return space


@quick
@given(seeds, fillings)
def test_with_a_threshold_of_zero_it_equals_the_dense_simulator(seed, electrons):
    rng = np.random.default_rng(seed)
    hamiltonian = random_hamiltonian(rng, electrons)
    point = excitations, amplitudes = random_ansatz(rng, hamiltonian)
    dense, sparse = ExactEngine(hamiltonian), SparseEngine(hamiltonian, 0.0)
    while sparse.refine(*point):
        pass
    assert sparse.threshold == 0

    def close(found, expected):
        np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)

    close(sparse.evaluate(*point).energy, dense.evaluate(*point).energy)
    close(sparse.evaluate(*point).residuals, dense.evaluate(*point).residuals)
    some = np.arange(len(excitations))[:3]
    close(sparse.gaps(*point, some), dense.gaps(*point, some))
    matrices = rng.normal(size=(2, SIZE, SIZE))
    one_body = OneBody(tuple(matrices + matrices.swapaxes(1, 2)))
    observables = [None, one_body, SpinSquare(rng.normal(size=(SIZE, SIZE))), hamiltonian.pauli]
    close(sparse.observe(*point, observables), dense.observe(*point, observables))
    reference = hamiltonian.reference
    vector = ci_vector(reference, excitations, amplitudes)
    run = sparse.truncation(*point)
    for rank, blocks in enumerate(simulated_densities(reference, *point, run), start=1):
        close(blocks, density_matrices(vector, SIZE, electrons, rank))
    # Outside the set the residuals are not turned back, which leaves their norm as it is.
    close(sparse.weights(*point).values.sum(), dense.weights(*point).values.sum())


@quick
@given(seeds, fillings, st.integers(0, 40))
def test_elements_inside_and_outside_any_set(seed, electrons, count):
    rng = np.random.default_rng(seed)
    hamiltonian = random_hamiltonian(rng, electrons)
    dense, space = ExactEngine(hamiltonian).space, random_space(rng, hamiltonian, count)
    members, state = space.index.determinants, rng.normal(size=len(space))
    inside, vector = dense.index(join(members, SIZE)), np.zeros(dense.size)
    vector[inside] = state
    found = np.zeros(dense.size)
    found[inside] = space.multiply(state)
    terms = hamiltonian_terms(space.elements, members[0])
    for determinants, values in apply_outside(terms, members, state, 0.0):
        found[dense.index(join(determinants, SIZE))] += values
    np.testing.assert_allclose(found, dense.multiply(vector), atol=1e-9)


@quick
@given(seeds, st.integers(5, 60))
def test_the_weight_lost_is_that_of_the_dropped_rotations(seed, count):
    rng = np.random.default_rng(seed)
    hamiltonian = random_hamiltonian(rng, (3, 2))
    space, reference = random_space(rng, hamiltonian, count), hamiltonian.reference
    excitations, amplitudes = random_ansatz(rng, hamiltonian)
    kept = np.append(True, rng.random(len(space) - 1) < 0.8)
    masks = join(space.index.determinants, SIZE).tolist()
    state, lost = dict.fromkeys(np.compress(kept, masks).tolist(), 0.0), 0.0
    state[reference.determinant] = 1.0
    for rotation, angle in zip(reference.rotations(excitations), amplitudes, strict=True):
        turned = rotation.turn(state, angle)
        lost += sum(value**2 for mask, value in turned.items() if mask not in state)
        state = {m: turned[m] if m ^ rotation.flip in state else c for m, c in state.items()}
    rotations = find_rotations(space.index, split(flip_masks(excitations), SIZE), space.symmetries)
    arguments = rotations, amplitudes, space.index.determinants, kept, np.ones(len(space))
    vector, weight = run_in_subset(*arguments)
    np.testing.assert_allclose(vector, [state.get(mask, 0) for mask in masks], atol=1e-12)
    assert weight == pytest.approx(lost, abs=1e-12)


def test_a_small_ansatz_does_not_leave_its_threshold_to_the_next():
    rng = np.random.default_rng(2)
    hamiltonian = random_hamiltonian(rng, (4, 4), size=10)
    doubles = pool(hamiltonian.reference, "sd")
    doubles = tuple(compress(doubles, hamiltonian.allows(hamiltonian.reference.excited(doubles))))
    engine, sizes = SparseEngine(hamiltonian, 1e-3), []
    for point in ((doubles[:2], np.full(2, 0.1)), (doubles, np.zeros(len(doubles)))):
        while engine.refine(*point):
            pass
        sizes.append(len(engine.space))
    assert sizes[0] <= 4 and sizes[1] <= len(doubles) + 2


def test_the_last_of_64_qubits():
    rng = np.random.default_rng(0)
    hamiltonian = random_hamiltonian(rng, (31, 1), size=32)
    start = np.array([hamiltonian.reference.determinant], np.uint64)
    targets, values = connections(hamiltonian, start)
    allowed = hamiltonian.allows(targets[0])
    assert targets[0, allowed].max() >> 63
    engine = SparseEngine(hamiltonian, 1e-3)
    weights = engine.weights((), np.zeros(0))
    order, expected = np.argsort(weights.determinants), np.argsort(targets[0, allowed])
    np.testing.assert_allclose(weights.values[order], values[0, allowed][expected] ** 2, atol=1e-12)
    engine.space.extend(others := split(targets[0, allowed], 32))
    column = engine.space.multiply(np.eye(1, len(engine.space))[0])
    found = column[find_all(engine.space.index, others)]
    np.testing.assert_allclose(found, values[0, allowed], atol=1e-12)


def test_a_short_list_of_residuals_has_the_largest_and_the_whole_norm(monkeypatch):
    hamiltonian = random_hamiltonian(np.random.default_rng(1), (3, 3), size=8)
    whole = SparseEngine(hamiltonian, 1e-3).weights((), np.zeros(0))
    monkeypatch.setattr(outside, "TUNING", replace(outside.TUNING, listed=10))
    short = SparseEngine(hamiltonian, 1e-3).weights((), np.zeros(0))
    assert set(short.determinants) == set(whole.determinants[np.argsort(whole.values)[-10:]])
    assert short.values.sum() == pytest.approx(whole.values.sum())
