import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.mappers import BravyiKitaevMapper, JordanWignerMapper
from qiskit_nature.second_q.properties import AngularMomentum

from qiskit_pqe.ansatz.product import pool
from qiskit_pqe.ansatz.reference import fermion_reference
from qiskit_pqe.ci.low_determinants import lowest_determinants
from qiskit_pqe.ci.slater_condon import (
    connections,
    neighbours,
    spin_of,
)
from qiskit_pqe.ci.spins import classical_states
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.pauli import from_operator

SIZE = 4
fillings = st.tuples(st.integers(0, SIZE), st.integers(0, SIZE))
quick = settings(max_examples=15, deadline=None, derandomize=True)


def random_hamiltonian(seed, electrons, mapper=None):
    rng = np.random.default_rng(seed)
    h = rng.normal(size=(2, SIZE, SIZE))
    factors = rng.normal(size=(2, 5, SIZE, SIZE))
    a, b = factors + factors.swapaxes(2, 3)
    two_body = tuple(np.tensordot(*pair, (0, 0)) / 20 for pair in ((a, a), (a, b), (b, b)))
    integrals = Integrals(tuple(h + h.swapaxes(1, 2)), two_body)
    reference = fermion_reference(SIZE, electrons, mapper or JordanWignerMapper())
    everything = np.arange(4**SIZE, dtype=np.uint64)
    return Hamiltonian(integrals, reference), everything[reference.conserves(everything)]


def matrix_of(hamiltonian, sector):
    matrix = np.zeros((4**SIZE,) * 2)
    targets, values = connections(hamiltonian, sector)
    matrix[sector[:, None], targets] = values
    matrix[sector, sector] = hamiltonian.diagonal(sector)
    return matrix[np.ix_(sector, sector)]


@quick
@given(st.integers(0, 99), fillings)
def test_matrix_elements_equal_those_of_the_qubit_operator(seed, electrons):
    hamiltonian, sector = random_hamiltonian(seed, electrons)
    pauli = hamiltonian.pauli
    dense = pauli.measured_part().to_matrix().real + pauli.constant * np.eye(4**SIZE)
    expected = dense[np.ix_(sector, sector)]
    np.testing.assert_allclose(matrix_of(hamiltonian, sector), expected, atol=1e-7)

    mapped = random_hamiltonian(seed, electrons, BravyiKitaevMapper())[0]
    assert mapped.pauli is not None
    mapped.integrals = None
    np.testing.assert_allclose(matrix_of(mapped, sector), expected, atol=1e-7)


@quick
@given(st.integers(0, 99), fillings)
def test_the_lowest_determinants_and_the_neighbours(seed, electrons):
    hamiltonian, sector = random_hamiltonian(seed, electrons)
    reference = hamiltonian.reference
    energies = lowest_determinants(hamiltonian, reference.determinant, 6)[1]
    np.testing.assert_allclose(energies[:3], np.sort(hamiltonian.diagonal(sector))[:3])
    assert sorted(neighbours(hamiltonian)) == sorted(reference.excited(pool(reference, "sd")))


@pytest.mark.parametrize("electrons", [(2, 2), (3, 2), (1, 3), (2, 0)])
def test_spin_equals_natures(electrons):
    sector = random_hamiltonian(0, electrons)[1]
    operator = JordanWignerMapper().map(AngularMomentum(SIZE).second_q_ops()["AngularMomentum"])
    values, vectors = np.linalg.eigh(operator.to_matrix().real[np.ix_(sector, sector)])
    squares, weights = spin_of(sector, vectors, SIZE)
    np.testing.assert_allclose(squares, values, atol=1e-10)
    np.testing.assert_allclose(weights, np.isclose(values, values[0]), atol=1e-10)


@quick
@given(st.integers(0, 99))
def test_the_classical_ground_state_of_a_spin_glass(seed):
    rng = np.random.default_rng(seed)
    terms = [("ZZ", [p, q], rng.normal()) for p in range(9) for q in range(p)]
    terms += [(axis, [p], rng.normal()) for p in range(9) for axis in "XZ"]
    operator = SparsePauliOp.from_sparse_list(terms, 9)
    found = classical_states(from_operator(operator, 9, "H"))[0]
    assert found == operator.to_matrix(sparse=True).diagonal().real.argmin()


@pytest.mark.parametrize("axes", [("XX", "YY"), ("XX", "YY", "ZZ"), ("ZZ",)])
def test_a_long_antiferromagnetic_ring_starts_from_neel(axes):
    terms = [(pair, [k, (k + 1) % 60], 1.0) for k in range(60) for pair in axes]
    found = classical_states(from_operator(SparsePauliOp.from_sparse_list(terms, 60), 60, "H"))
    assert found[0] == int("01" * 30, 2)
