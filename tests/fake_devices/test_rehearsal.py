"""The simulation of fake devices, against Aer and against Runtime's local mode."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import Pauli, SparsePauliOp
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeTorino

from qiskit_pqe.fake_devices import (
    DeviceNoise,
    RehearsalEstimator,
    RehearsalSampler,
    density,
)
from qiskit_pqe.fake_devices.schedule import qubits_in_use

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


def scheduled(circuit):
    """Aer lets qubits decay only during delays, so Qiskit puts one wherever a qubit waits."""
    passes = [ALAPScheduleAnalysis(target=MANILA.target), PadDelay(target=MANILA.target)]
    return PassManager(passes).run(circuit)


def aer_state(circuit, qubits):
    circuit = circuit.copy()
    circuit.save_density_matrix(qubits)
    matrix = AER.run(circuit).result().data()["density_matrix"]
    strings = (Pauli("".join("IXYZ"[k] for k in index[::-1])) for index in np.ndindex(4, 4, 4))
    return np.reshape([matrix.expectation_value(string).real for string in strings], (4, 4, 4))


@settings(max_examples=4)
@given(st.integers(0, 999))
def test_states_are_those_of_aer_on_a_scheduled_circuit(seed):
    circuit = placed(tangle(seed))
    rows = np.random.default_rng(seed).choice([0.3, -1.1], size=(5, 3))
    qubits = qubits_in_use(circuit)
    ((*_, states, which),) = density.simulate([density.Experiment(circuit, rows, qubits)], NOISE)
    assert qubits == [1, 2, 3] and len(states) == len(np.unique(rows, axis=0))
    for row, state in zip(rows, states[which], strict=True):
        bound = circuit.assign_parameters(row)
        assert state == pytest.approx(aer_state(scheduled(bound), qubits), abs=1e-7)
    assert abs(state - aer_state(bound, qubits)).max() > 1e-3


@pytest.mark.parametrize("batch", [64, 64 * 3, 1 << 20])
def test_circuits_that_begin_alike_keep_their_own_states(monkeypatch, batch):
    monkeypatch.setattr(density, "_BATCH", batch)
    first, rng = placed(tangle(3)), np.random.default_rng(0)
    turned, entangled = first.copy(), first.copy()
    turned.sx(1)
    turned.barrier()
    turned.rz(first.parameters[0], 2)
    entangled.cx(2, 3)
    entangled.cx(2, 3)
    circuits = [first, placed(tangle(4)), turned, entangled, scheduled(first)]
    experiments = [
        density.Experiment(circuit, rng.choice([0.3, -1.1], size=(2, 3)), [1, 2, 3])
        for circuit in circuits
    ]
    seen = 0
    for position, rows, states, which in density.simulate(experiments, NOISE):
        for row, state in zip(experiments[position].rows[rows], states[which], strict=True):
            bound, seen = scheduled(circuits[position].assign_parameters(row)), seen + 1
            assert state == pytest.approx(aer_state(bound, [1, 2, 3]), abs=1e-7)
    assert seen == 10


def test_a_job_has_a_status_and_an_id():
    circuit = QuantumCircuit(1)
    circuit.measure_all()
    first = RehearsalSampler(MANILA).run([circuit])
    second = RehearsalEstimator(MANILA).run([(QuantumCircuit(1), "Z")])
    assert first.status() == second.status() == "DONE" and first.in_final_state()
    assert first.job_id() != second.job_id()


def test_counts_are_those_of_local_mode(monkeypatch):
    monkeypatch.setattr(density, "_BATCH", 64)
    circuit = tangle(1)
    circuit.add_register(a := ClassicalRegister(2, "a"), b := ClassicalRegister(9, "b"))
    circuit.measure([2, 0, 1], [a[0], a[1], b[8]])
    pub = (placed(circuit), [[[0.2, 0.5, -1.0]], [[1.0, 0.0, 0.4]]], 20_000)
    ours = RehearsalSampler(MANILA, seed=1).run([pub]).result()[0].join_data()
    pub = (scheduled(pub[0]), *pub[1:])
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
