from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_statevector
from qiskit_aer.primitives import EstimatorV2
from scipy.linalg import expm

from qiskit_pqe.circuits.evolution import time_evolution
from tests.molecules import MAPPERS, chain, molecule


@cache
def hamiltonian(size, mapper="jordan-wigner"):
    problem = molecule(chain(size, 0.9), spin=size % 2, method="rohf" if size % 2 else "rhf")
    return MAPPERS[mapper](problem).map(problem.hamiltonian.second_q_op())


def exact(operator, time):
    matrix = operator.to_matrix()
    identity = np.eye(len(matrix))
    return expm(1j * time * (matrix - identity * np.trace(matrix) / len(matrix)))


def error(operator, time, **options):
    state = random_statevector(2**operator.num_qubits, seed=0)
    found = state.evolve(time_evolution(operator, time, **options))
    return np.linalg.norm(found.data - exact(operator, time) @ state.data)


@pytest.mark.parametrize("mapper", ["jordan-wigner", "parity-reduced", "bravyi-kitaev"])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_order_of_convergence(order, mapper):
    operator = hamiltonian(3, mapper)
    coarse = error(operator, 0.2, order=order)
    assert np.log2(coarse / error(operator, 0.1, order=order)) == pytest.approx(order + 1, abs=0.1)
    assert np.log2(coarse / error(operator, 0.2, order=order, steps=2)) == pytest.approx(
        order, abs=0.1
    )


def test_sixth_order():
    ratio = error(hamiltonian(2), 0.6, order=6) / error(hamiltonian(2), 0.3, order=6)
    assert np.log2(ratio) == pytest.approx(7, abs=0.2)


@given(st.lists(st.tuples(st.text("IXYZ", min_size=4, max_size=4), st.floats(-1, 1)), min_size=1))
def test_any_hermitian_operator(terms):
    operator = SparsePauliOp.from_list(terms)
    time = 0.01 / max(1, abs(operator.coeffs).sum())
    assert error(operator, time) < 0.01**3


@given(st.dictionaries(st.text("IZ", min_size=6, max_size=6), st.floats(-2, 2), min_size=1))
def test_a_diagonal_operator_is_exact(terms):
    assert error(SparsePauliOp.from_list(terms.items()), 1.3, steps=2) < 1e-11


@pytest.mark.parametrize("order", [1, 2])
def test_a_long_step_conserves_each_spin(order):
    circuit = time_evolution(hamiltonian(4), 2.5, order=order)
    weights = Statevector.from_int(0b0101_0011, 256).evolve(circuit).probabilities()
    states = np.arange(256)
    inside = (np.bitwise_count(states & 15) == 2) & (np.bitwise_count(states >> 4) == 2)
    assert weights[~inside].sum() < 1e-24
    assert weights.max() < 0.95


def test_time_zero_is_the_identity_with_the_same_gates():
    circuit = time_evolution(hamiltonian(3), Parameter("t"))
    assert circuit.assign_parameters([0.4]) == time_evolution(hamiltonian(3), 0.4)
    assert time_evolution(hamiltonian(3), 0.0).count_ops() == circuit.count_ops()
    assert Operator(circuit.assign_parameters([0])) == Operator(np.eye(64))


def test_aer_runs_the_circuit_untranspiled():
    circuit = QuantumCircuit(6)
    circuit.x([0, 1, 3])
    circuit.compose(time_evolution(hamiltonian(3), Parameter("t")), inplace=True)
    observable = SparsePauliOp("IIIIIZ")
    found = EstimatorV2().run([(circuit, observable, [1.5])]).result()[0].data.evs
    expected = Statevector(circuit.assign_parameters([1.5])).expectation_value(observable)
    assert found == pytest.approx(expected.real)


@pytest.mark.parametrize(("size", "most"), [(2, 19), (4, 600)])
def test_two_qubit_counts(size, most):
    # Qiskit 2.6 takes 24 and 873 for SuzukiTrotter(2) at optimisation level 2.
    assert time_evolution(hamiltonian(size), Parameter("t")).num_nonlocal_gates() <= most


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 3}, "1 or even, got 3"),
        ({"order": 0}, "1 or even, got 0"),
        ({"order": 2.0}, "1 or even, got 2.0"),
        ({"steps": 0}, "steps must be an integer from 1, got 0"),
        ({"hamiltonian": SparsePauliOp("X", 1j)}, "must be Hermitian"),
        ({"hamiltonian": SparsePauliOp("X" * 65)}, "At most 64 qubits"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        time_evolution(**{"hamiltonian": SparsePauliOp("X"), "time": 1.0, **options})
