"""The simulation of fake devices, against Aer and against Runtime's local mode."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import Pauli, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeTorino

from qiskit_pqe.fake_devices import (
    DeviceNoise,
    RehearsalEstimator,
    RehearsalSampler,
    density,
)

MANILA = FakeManilaV2()
AER = AerSimulator.from_backend(MANILA, method="density_matrix")
NOISE = DeviceNoise(MANILA)


def tangle(seed):
    rng, circuit, angles = np.random.default_rng(seed), QuantumCircuit(3), ParameterVector("a", 3)
    for k in range(6):
        first, second = rng.permutation(3)[:2].tolist()
        circuit.ry(angles[k % 3] * rng.normal() + angles[first], first)
        circuit.rx(rng.normal(), second)
        circuit.cx(first, second)
    circuit.delay(8000, 0)
    return circuit


def placed(circuit, backend=MANILA, qubits=(3, 1, 2)):
    return transpile(circuit, backend, initial_layout=list(qubits), seed_transpiler=0)


@settings(max_examples=4)
@given(st.integers(0, 999))
def test_states_are_those_of_aer(seed):
    circuit = placed(tangle(seed))
    rows = np.random.default_rng(seed).choice([0.3, -1.1], size=(5, 3))
    qubits = density.qubits_in_use(circuit)
    ((_, states, which),) = density.simulate(circuit, rows, qubits, NOISE)
    assert qubits == [1, 2, 3] and len(states) == len(np.unique(rows, axis=0))
    for row, state in zip(rows, states[which], strict=True):
        bound = circuit.assign_parameters(row)
        bound.save_density_matrix(qubits)
        matrix = AER.run(bound).result().data()["density_matrix"]
        for index in np.ndindex(4, 4, 4):
            string = Pauli("".join("IXYZ"[k] for k in index[::-1]))
            assert state[index] == pytest.approx(matrix.expectation_value(string).real, abs=1e-7)


def test_counts_are_those_of_local_mode(monkeypatch):
    monkeypatch.setattr(density, "_BATCH", 64)
    circuit = tangle(1)
    circuit.add_register(a := ClassicalRegister(2, "a"), b := ClassicalRegister(9, "b"))
    circuit.measure([2, 0, 1], [a[0], a[1], b[8]])
    pub = (placed(circuit), [[[0.2, 0.5, -1.0]], [[1.0, 0.0, 0.4]]], 20_000)
    ours = RehearsalSampler(MANILA, seed=1).run([pub]).result()[0].join_data()
    theirs = SamplerV2(AER, {"simulator": {"seed_simulator": 1}}).run([pub]).result()[0].join_data()
    assert ours.shape == theirs.shape == (2, 1)
    for row in np.ndindex(2, 1):
        found, expected = ours.get_counts(row), theirs.get_counts(row)
        assert found.keys() == expected.keys()
        for key, count in expected.items():
            assert abs(found[key] - count) < 4 * np.sqrt(2 * count)


def test_estimates_are_those_of_local_mode():
    circuit = placed(tangle(2))
    terms = [[("ZZI", 1.0), ("XIY", 0.5), ("IIZ", -2.0)], [("IYI", 1.0), ("III", 3.0)]]
    column = [[SparsePauliOp.from_list(item).apply_layout(circuit.layout)] for item in terms]
    pub = (circuit, column, [[0.2, 0.5, -1.0], [0.1, 0.0, 0.0]], 0.01)
    ours = RehearsalEstimator(MANILA, seed=1).run([pub]).result()[0].data
    options = {"simulator": {"seed_simulator": 1}, "twirling": {"num_randomizations": 16}}
    theirs = EstimatorV2(AER, options).run([pub]).result()[0].data
    assert np.all(np.abs(ours.evs - theirs.evs) < 5 * ours.stds) and ours.stds.max() < 0.03


def test_a_large_device_is_simulated_on_the_qubits_in_use():
    torino, circuit = FakeTorino(), QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    circuit = placed(circuit, torino, (61, 62))
    observable = SparsePauliOp("ZI").apply_layout(circuit.layout)
    data = RehearsalEstimator(torino, seed=1).run([(circuit, observable)]).result()[0].data
    assert data.evs == pytest.approx(-1, abs=0.05)
    circuit.x(range(13))
    with pytest.raises(ValueError, match="uses 15 qubits"):
        RehearsalEstimator(torino).run([(circuit, observable)])


def test_circuits_that_a_device_cannot_run_are_refused():
    circuit = QuantumCircuit(5, 1)
    circuit.cx(0, 4)
    with pytest.raises(ValueError, match="no cx gate on qubits"):
        RehearsalSampler(MANILA).run([circuit])
    circuit = QuantumCircuit(5, 1)
    circuit.measure(0, 0)
    circuit.x(0)
    with pytest.raises(ValueError, match="cannot simulate x"):
        RehearsalSampler(MANILA).run([circuit])
