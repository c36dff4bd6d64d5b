import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import Statevector
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper

from qiskit_pqe import DUCC, PauliAnsatz
from qiskit_pqe.circuits.preparation import SuperpositionCircuit
from qiskit_pqe.circuits.recognition.inspection import read_ansatz
from tests.molecules import MAPPERS, h4

JW = JordanWignerMapper()


def test_operators_come_in_the_papers_order():
    # As integers over 0α, 0β, 1α, 1β the excited determinants are 0b0110, 0b1001 and 0b1100.
    assert DUCC(2, (1, 1), JW).excitation_list == [((0,), (1,)), ((2,), (3,)), ((0, 2), (1, 3))]


@pytest.mark.parametrize(
    ("excitations", "count"), [("s", 8), ("SD", 26), ("sdtq", 35), ("full", 35), (2, 18), ([], 0)]
)
def test_pool_sizes(excitations, count):
    assert DUCC(4, (2, 2), JW, excitations=excitations).num_parameters == count


@pytest.mark.parametrize("name", ["interleaved", "bravyi-kitaev", "tapered-parity"])
@pytest.mark.parametrize("qubit_excitations", [False, True])
def test_each_generator_takes_the_reference_to_plus_a_basis_state(name, qubit_excitations):
    shape = (4, (2, 2), MAPPERS[name](h4()))
    for excitation in DUCC(*shape, excitations="full").excitation_list[::3]:
        circuit = DUCC(*shape, excitations=[excitation], qubit_excitations=qubit_excitations)
        state = np.sort(Statevector(circuit.assign_parameters([0.3])).data.real)
        np.testing.assert_allclose(state[-2:], [np.sin(0.3), np.cos(0.3)])


def test_copies_are_still_readable():
    ansatz = PauliAnsatz(3, excitations="full", occupied=[1])
    for copy in (ansatz.copy(), pickle.loads(pickle.dumps(ansatz))):
        assert list(read_ansatz(copy).excitations) == ansatz.excitation_list


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((0, (0, 0), JW), {}, "at least 1"),
        ((2, (3, 0), JW), {}, "num_particles"),
        ((2, 2, JW), {}, "num_particles"),
        ((2, (1, 1), JW), {"excitations": "sx"}, "Unknown excitations"),
        ((2, (1, 1), JW), {"excitations": [((0,), (1,))] * 2}, "repeated"),
        ((2, (1, 1), JW), {"excitations": [((1,), (3,))]}, "generalised"),
        ((2, (1, 1), JW), {"excitations": [((0,), (3,))]}, "number of α or β"),
        ((2, (1, 1), JW), {"excitations": [(0, 1)]}, "pair of index tuples"),
        ((2, (1, 1), JW), {"occupied": ([0], [2])}, "occupied must list"),
        ((2, (1, 1), ParityMapper((2, 1))), {}, "another sector"),
        ((20, (10, 10), JW), {"excitations": "full"}, "over the limit"),
    ],
)
def test_bad_arguments_are_named(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        DUCC(*arguments, **options)


@given(st.lists(st.integers(1, 63), min_size=1, max_size=6), st.floats(-2, 2))
def test_one_circuit_prepares_every_superposition(flips, theta):
    superposition = SuperpositionCircuit(flips)
    circuit = superposition.circuit(6, ParameterVector("a", superposition.num_parameters))
    for flip, row in zip(flips, superposition.rows(np.full(len(flips), theta)), strict=True):
        expected = np.zeros(64)
        expected[[0, flip]] = np.cos(theta), np.sin(theta)
        np.testing.assert_allclose(
            Statevector(circuit.assign_parameters(row)), expected, atol=1e-12
        )
