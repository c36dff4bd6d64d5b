import copy
import io
import pickle
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Gate, ParameterVector
from qiskit.circuit.commutation_library import SessionCommutationChecker
from qiskit.converters import circuit_to_dag
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPluginManager
from qiskit_aer import AerSimulator
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import SLSQP

from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.circuits.gate import ExcitationGate
from qiskit_pqe.circuits.plugin import ExcitationSynthesis
from tests.circuits.dense import qubit_excitation, unitary

ROTATIONS = [qubit_excitation(1, 1), qubit_excitation(2), Rotation(0b1110, ((0b1000, 0),))]
ANGLES = [0.3, -0.8, 0.5]
EXPECTED = unitary(ROTATIONS, ANGLES, 4)


def circuit_of(*gates):
    circuit = QuantumCircuit(gates[0].num_qubits)
    for gate in gates:
        circuit.append(gate, circuit.qubits)
    return circuit


def symbolic():
    return circuit_of(ExcitationGate(ROTATIONS, ParameterVector("t", 3), 4))


def through_qpy(circuit):
    file = io.BytesIO()
    qpy.dump(circuit, file)
    file.seek(0)
    return qpy.load(file)[0]


def test_matrix_inverse_and_control():
    gate = ExcitationGate(ROTATIONS, ANGLES, 4, label="U")
    assert (gate.name, gate.label, gate.params) == ("excitation", "U", ANGLES)
    assert Operator(gate) == Operator(EXPECTED)
    assert Operator(gate.inverse()) == Operator(EXPECTED.T)
    assert gate.inverse().inverse() == gate
    controlled = np.kron(np.eye(16), np.diag([1, 0])) + np.kron(EXPECTED, np.diag([0, 1]))
    assert Operator(gate.control(annotated=False)) == Operator(controlled)
    assert Operator(symbolic().inverse().assign_parameters(ANGLES)) == Operator(EXPECTED.T)


def test_building_copying_and_binding_never_read_the_rotations():
    class Unreadable(Sequence):
        def __len__(self):
            return 1000

        def __getitem__(self, index):
            raise AssertionError("read")

    rotations = Unreadable()
    circuit = circuit_of(ExcitationGate(rotations, ParameterVector("t", 1000), 30))
    bound = copy.deepcopy(circuit).assign_parameters(np.arange(1000.0)).data[0].operation
    assert bound.rotations is rotations
    assert bound.params == list(range(1000))


def test_the_definition_follows_the_angles():
    circuit = symbolic()
    assert circuit.data[0].operation.definition.parameters == circuit.parameters
    assert Operator(circuit.assign_parameters(np.zeros(3))) == Operator(np.eye(16))
    circuit.assign_parameters(ANGLES, inplace=True)
    assert Statevector.from_int(3, 16).evolve(circuit) == Statevector(EXPECTED[:, 3])


@pytest.mark.parametrize(
    "clone",
    [QuantumCircuit.copy, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c)), through_qpy],
)
def test_copies_bind_on_their_own(clone):
    circuit = symbolic()
    other = clone(circuit)
    other.assign_parameters(ANGLES, inplace=True)
    assert Operator(other) == Operator(clone(other)) == Operator(EXPECTED)
    assert circuit.data[0].operation.params == list(circuit.parameters)


def test_equality():
    gate = ExcitationGate(ROTATIONS, ANGLES, 4)
    assert gate == ExcitationGate(tuple(ROTATIONS), np.array(ANGLES) + 1e-14, 4)
    assert gate != ExcitationGate(ROTATIONS, ANGLES, 5)
    for other in (
        ExcitationGate(ROTATIONS[::-1], ANGLES, 4),
        ExcitationGate(ROTATIONS, ANGLES[::-1], 4),
        ExcitationGate(ROTATIONS, ParameterVector("t", 3), 4),
        ExcitationGate(ROTATIONS[:2], ANGLES[:2], 4),
        Gate("excitation", 4, ANGLES),
    ):
        assert gate != other
        assert circuit_of(gate) != circuit_of(other)
        assert circuit_to_dag(circuit_of(gate)) != circuit_to_dag(circuit_of(other))


def test_gates_with_equal_angles_are_not_confused():
    first = ExcitationGate([Rotation(1, ((1, 0),))], [0.3], 2)
    commuting = ExcitationGate([Rotation(2, ((2, 0),))], [0.3], 2)
    clashing = ExcitationGate([replace(commuting.rotations[0], phase=1)], [0.3], 2)
    for other in (commuting, clashing):
        verdict = SessionCommutationChecker.commute(first, (0, 1), (), other, (0, 1), ())
    assert not verdict
    circuit = circuit_of(first, commuting, clashing, first.inverse(), clashing)
    assert Operator(through_qpy(circuit)) == Operator(circuit)
    assert Operator(transpile(circuit, optimization_level=3)).equiv(circuit)


@pytest.mark.parametrize("coupling_map", [None, CouplingMap.from_line(4)])
@pytest.mark.parametrize("level", range(4))
def test_transpile(level, coupling_map):
    options = {"coupling_map": coupling_map, "optimization_level": level, "seed_transpiler": 0}
    circuit = transpile(symbolic(), basis_gates=["cz", "rz", "sx", "x"], **options)
    assert Operator.from_circuit(circuit.assign_parameters(ANGLES)).equiv(EXPECTED)


def test_transpile_for_aer():
    circuit, backend = symbolic(), AerSimulator(method="unitary")
    circuit = transpile(circuit, backend, optimization_level=1).assign_parameters(ANGLES)
    circuit.save_unitary()
    assert backend.run(circuit).result().get_unitary().equiv(EXPECTED)


def test_the_plugin_is_registered_and_leaves_namesakes_alone():
    plugin = HighLevelSynthesisPluginManager().method("excitation", "default")
    assert isinstance(plugin, ExcitationSynthesis)
    assert Operator(plugin.run(ExcitationGate(ROTATIONS, ANGLES, 4))) == Operator(EXPECTED)
    namesake = QuantumCircuit(1, name="excitation")
    namesake.x(0)
    circuit = transpile(circuit_of(namesake.to_gate()), basis_gates=["x", "cx"])
    assert circuit.count_ops() == {"x": 1}


def test_parameter_shift_gradient():
    circuit = QuantumCircuit(4)
    circuit.x([0, 1])
    circuit.h(1)
    start = Statevector(circuit).data.real
    circuit.compose(symbolic(), inplace=True)
    observable = SparsePauliOp(["XXXX", "ZIZI", "IIXX", "IZII"], [0.4, -1, 0.7, 0.2])

    def energy(angles):
        state = unitary(ROTATIONS, angles, 4) @ start
        return state @ observable.to_matrix().real @ state

    expected = [(energy(ANGLES + h) - energy(ANGLES - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    job = ParamShiftEstimatorGradient(StatevectorEstimator()).run([circuit], [observable], [ANGLES])
    np.testing.assert_allclose(job.result().gradients[0], expected, atol=1e-7)


def test_vqe():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.append(ExcitationGate([qubit_excitation(1)], ParameterVector("t", 1), 2), [0, 1])
    hamiltonian = SparsePauliOp(["XX", "YY", "IZ"], [0.15, 0.15, 0.4])
    vqe = VQE(StatevectorEstimator(), circuit, SLSQP(), initial_point=[0.0])
    assert vqe.compute_minimum_eigenvalue(hamiltonian).eigenvalue == pytest.approx(-0.5, abs=1e-5)


def test_lengths_must_match():
    with pytest.raises(ValueError, match="each of 3 rotations, got 2"):
        ExcitationGate(ROTATIONS, ANGLES[:2], 4)
