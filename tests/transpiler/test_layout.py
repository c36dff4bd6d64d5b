"""Placing circuits on a device."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_pqe import RehearsalEstimator, estimate_cost
from qiskit_pqe.transpiler import layout
from tests.molecules import MAPPERS, h4

TREE = [[0, 1], [2, 1], [1, 3], [4, 3], [4, 5]]


def device(gate, edges=TREE):
    size = 1 + max(map(max, edges))
    return GenericBackendV2(size, ["rz", "sx", "x", gate], coupling_map=edges, seed=1).target


def ladder(size, seed):
    rng, circuit = np.random.default_rng(seed), random_circuit(size, 2, 2, seed=seed)
    for angle in ParameterVector("a", 14):
        first, second = rng.permutation(size)[:2].tolist()
        circuit.ry(angle, second)
        (circuit.cx if rng.random() < 0.7 else circuit.cz)(first, second)
    return circuit


@pytest.fixture
def own_route_wins(monkeypatch):
    fidelity, preset = layout.overall_fidelity, layout.preset
    monkeypatch.setattr(layout, "preset", lambda *args: preset(*args).copy("preset"))
    monkeypatch.setattr(
        layout, "overall_fidelity", lambda c, target: fidelity(c, target) * (c.name != "preset")
    )


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_a_placed_circuit_is_the_same_unitary(gate, own_route_wins):
    target = device(gate)

    @settings(max_examples=5)
    @given(st.integers(2, 6), st.integers(0, 999))
    def check(size, seed):
        circuit, point = ladder(size, seed), np.random.default_rng(seed).normal(size=14)
        placed = layout.place(circuit, target)
        validate_isa_circuits([placed], target)
        wide = QuantumCircuit(6).compose(circuit.assign_parameters(point), range(size))
        assert placed.name != "preset"
        assert Operator.from_circuit(placed.assign_parameters(point)).equiv(wide)

    check()


def test_bits_come_back_in_logical_order(own_route_wins):
    circuit = QuantumCircuit(4, 4)
    circuit.x(0)
    for pair in [(0, 3), (3, 1), (1, 0), (2, 0), (0, 2), (2, 3)]:
        circuit.cx(*pair)
    circuit.measure(range(4), range(4))
    placed = layout.place(circuit, device("cz"))
    results = StatevectorSampler().run([circuit, placed], shots=5).result()
    assert [result.data.c.get_counts() for result in results] == [{"1010": 5}] * 2


def test_a_broken_coupler_is_avoided_and_the_choice_repeats():
    target = device("cz", list(CouplingMap.from_line(7, bidirectional=False)))
    target.update_instruction_properties("cz", (2, 3), InstructionProperties(1e-7, 1.0))
    placed = layout.place(circuit := ladder(4, 0), target)
    assert sorted(placed.layout.final_index_layout()) == [3, 4, 5, 6]
    assert placed == layout.place(circuit, target)


def test_tapered_h4_on_a_present_device():
    estimator, mapper = RehearsalEstimator(FakeMarrakesh()), MAPPERS["tapered-parity"](h4())
    assert estimate_cost(h4(), mapper=mapper, estimator=estimator).two_qubit_gates <= 180
