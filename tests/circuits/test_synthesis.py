import os
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import EstimatorV2

from qiskit_pqe.ansatz.encoding import encoding_of
from qiskit_pqe.ansatz.excitations import excitation_to, fermion_pool
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.circuits.synthesis import synthesize
from qiskit_pqe.circuits.synthesis.cx_frames import CXFrame, cx_to_identity
from qiskit_pqe.circuits.synthesis.gate_list import to_circuit
from qiskit_pqe.circuits.synthesis.product import _operations
from tests.circuits.dense import any_product, qubit_excitation, run_sparse, unitary
from tests.molecules import MAPPERS, beh2, chain, molecule

H2, H4, H6 = (chain(count, 0.75) for count in (2, 4, 6))

# The determinants that SPQE selects for H6 in STO-6G at Ω = 0.01, in the order in which they act,
# from a separate dense calculation. Their numbers match Stair and Evangelista's Table I.
SPQE_H6 = {
    1.0: """
        1457 3158 2645 1385 1415 940 2707 2830 1705 2650 1258 1625 2281 2659 2730 2396 1829 485 470
        2375 3235 2290 1805 860 1223 467 461 2710 1450 1637 839 1265 2393 3155 857 1244 1811 946
        3214 1613 2410 2725 1675 730 745 1622 1433 3149 2635 881 2284 2851 1241 1619 907 718 2251
        739 3335 500 1427 1238 2381 869 1799 476 2387 1253 3143 497 1421 854 2467 2278 2446 934 2695
        490 1355 725 2453 1382 2443 742 1607 473 1445 2390 1379 2261 917 1358 2405 1430 2470 931
        2254 2275 910 851 1229 1365 1235 845 715
    """,
    1.5: """
        2482 3241 2842 1708 2296 3619 2668 2857 748 2827 1714 3226 754 3211 2476 2854 1685 1370 2645
        1385 470 1415 1702 3640 2458 2662 2473 2860 485 2375 1400 3605 3341 884 3347 1268 3595 760
        1460 3350 2488 3622 3250 3365 2420 2740 3370 2393 1637 1433 1622 1805 860 1678 922 1817 1628
        1457 3158 3161 1649 2635 745 2396 3155 1265 1829 1436 1814 730 1675 2659 2281 2417 3173 2713
        1642 1811 1244 2701 874 3149 881 3353 1652 940 2830 2707 1258 3235 2290 2638 937 1699 2266
        1450 2710 2410 2725 3164 1841 3244 2866 1625 1705 2650 946 3214 2284 2851 857 1613 2730 1241
        1619 3335 500 907 718 2251 739 1799 476 3143 497 2695 490 2467 2278 2446 934 1607 473 1427
        1238 2381 869 1421 854 2387 1253 2453 1382 1355 725 917 1358 1445 2390 1379 2261 1430 2405
        2443 742 2470 851 1229 845 931 2254 1235 910 2275 1365 715
    """,
}


@cache
def encoding(atom, mapper):
    problem = molecule(atom)
    return encoding_of(MAPPERS[mapper](problem), 2 * problem.num_spatial_orbitals)


def singles_and_doubles(atom, mapper, symmetric=True):
    """Return the dUCCSD rotations, by default those that the point group allows, and the width."""
    problem = molecule(atom)
    size = problem.num_spatial_orbitals
    reference = (2**problem.num_alpha - 1) * (1 + 2**size)
    pool = fermion_pool(reference, size, [1, 2])
    if symmetric:
        pool = filter(encoding(atom, "tapered").rotation, pool)
    mapped = encoding(atom, mapper)
    return [r for r in map(mapped.rotation, pool) if r is not None], mapped.num_qubits


def symbolic(rotations, num_qubits):
    return synthesize(rotations, ParameterVector("t", len(rotations)), num_qubits)


def pauli_evolutions(rotations, num_qubits):
    circuit = QuantumCircuit(num_qubits)
    for rotation, angle in zip(rotations, ParameterVector("t", len(rotations)), strict=True):
        circuit.append(PauliEvolutionGate(rotation.to_operator(num_qubits), angle), circuit.qubits)
    return circuit


def transpiled_count(circuit, **options):
    basis = ["cx", "rz", "sx", "x"]
    return transpile(
        circuit, basis_gates=basis, optimization_level=2, seed_transpiler=1, **options
    ).num_nonlocal_gates()


@pytest.mark.parametrize("mapper", ["jordan-wigner", "parity", "bravyi-kitaev", "interleaved"])
@pytest.mark.parametrize("rank", [1, 2, 3, 4, 5])
def test_each_rank_is_the_matrix_exponential(rank, mapper):
    num_qubits = max(2 * rank, 8)
    modes = np.random.default_rng(rank).permutation(num_qubits).tolist()
    excitation = tuple(sorted(modes[:rank])), tuple(sorted(modes[rank : 2 * rank]))
    rotation = encoding_of(MAPPERS[mapper](None), num_qubits).rotation(excitation)
    state = random_statevector(2**num_qubits, seed=rank)
    found = state.evolve(synthesize([rotation], [0.7], num_qubits))
    np.testing.assert_allclose(
        found, unitary([rotation], [0.7], num_qubits) @ state.data, atol=1e-12
    )


@pytest.mark.parametrize("mapper", MAPPERS)
def test_whole_ansatz_with_parameters(mapper):
    rotations, num_qubits = singles_and_doubles(H4, mapper)
    angles = np.random.default_rng(1).normal(size=len(rotations))
    state = random_statevector(2**num_qubits, seed=2)
    found = state.evolve(symbolic(rotations, num_qubits).assign_parameters(angles))
    np.testing.assert_allclose(
        found, unitary(rotations, angles, num_qubits) @ state.data, atol=1e-12
    )


@settings(max_examples=60)
@given(any_product())
def test_any_product_is_exact_with_its_global_phase(product):
    rotations, angles, num_qubits = product
    expected = unitary(*product)
    np.testing.assert_allclose(Operator(synthesize(*product)).data, expected, atol=1e-11)
    # Small products may come from Qiskit, so check the search's own circuit as well.
    own = to_circuit(_operations(rotations, num_qubits), angles, num_qubits)
    np.testing.assert_allclose(Operator(own).data, expected, atol=1e-11)


@pytest.mark.parametrize("rank", [6, 9, 13])
def test_high_ranks_on_64_qubits(rank):
    rng = np.random.default_rng(rank)
    modes = rng.permutation(64).tolist()
    holes, particles = tuple(sorted(modes[:rank])), tuple(sorted(modes[rank : 2 * rank]))
    rotation = encoding_of(MAPPERS["jordan-wigner"](None), 64).rotation((holes, particles))
    circuit = synthesize([rotation], [0.7], 64)
    source = sum(1 << mode for mode in holes + tuple(modes[2 * rank :: 3]))
    for state in (source, source ^ rotation.flip):
        expected = {
            state: np.cos(0.7),
            state ^ rotation.flip: rotation.element(state) * np.sin(0.7),
        }
        assert run_sparse(circuit, state) == pytest.approx(expected)
    for mode in modes[: 2 * rank : rank // (3 if rank < 10 else 1)]:
        assert run_sparse(circuit, source ^ 1 << mode) == pytest.approx({source ^ 1 << mode: 1})


def test_a_dense_frame_is_restored():
    rng, frame = np.random.default_rng(0), CXFrame.identity(40)
    frame.apply(rng.choice(40, 2, replace=False).tolist() for _ in range(2000))
    frame.apply(cx_to_identity(frame))
    assert frame == CXFrame.identity(40)


def test_cost_by_rank():
    counts = [symbolic([qubit_excitation(r)], 2 * r).num_nonlocal_gates() for r in range(1, 7)]
    # The table in docs/circuits.md. A fan-in around Qiskit's multi-controlled rotation, or the
    # best special circuit, takes 2, 13, 42, 94, 138 and 174.
    assert counts == [2, 13, 29, 49, 73, 101]


@pytest.mark.parametrize("rank", [8, 16, 24, 32])
def test_cost_is_linear_at_high_rank(rank):
    assert symbolic([qubit_excitation(rank)], 2 * rank).num_nonlocal_gates() < 36 * rank


@pytest.mark.parametrize(("atom", "qforte"), [(H4, 186), (H6, 974), (beh2(1.0), 610)])
@pytest.mark.parametrize("mapper", ["jordan-wigner", "interleaved"])
def test_duccsd_is_shorter_than_qforte(atom, qforte, mapper):
    # QForte's counts are those of its compact excitation circuits.
    assert symbolic(*singles_and_doubles(atom, mapper)).num_nonlocal_gates() < 0.85 * qforte


@pytest.mark.parametrize(("distance", "size", "qforte"), [(1.0, 105, 3448), (1.5, 166, 11484)])
def test_spqe_is_shorter_than_qforte(distance, size, qforte):
    excitations = [excitation_to(0b111_000111, int(d)) for d in SPQE_H6[distance].split()]
    assert len(excitations) == size
    rotations = list(map(encoding(H6, "jordan-wigner").rotation, excitations))
    assert symbolic(rotations, 12).num_nonlocal_gates() < 0.65 * qforte


@pytest.mark.parametrize("mapper", MAPPERS)
def test_never_longer_than_qiskit(mapper):
    rotations, num_qubits = singles_and_doubles(H4, mapper)
    products = [
        singles_and_doubles(H2, mapper, symmetric=False),
        singles_and_doubles(H6, mapper),
        (rotations, num_qubits),
        ([replace(rotation, phase=0) for rotation in rotations], num_qubits),
        *(([rotation], num_qubits) for rotation in rotations[:6]),
    ]
    for product in products:
        ours = symbolic(*product).num_nonlocal_gates()
        assert ours <= transpiled_count(pauli_evolutions(*product))


def test_shorter_than_qiskit_on_a_line():
    product, line = singles_and_doubles(H4, "jordan-wigner"), CouplingMap.from_line(8)
    ours = transpiled_count(symbolic(*product), coupling_map=line)
    assert ours < transpiled_count(pauli_evolutions(*product), coupling_map=line)


def test_aer_runs_the_circuit_untranspiled():
    rotations = [qubit_excitation(rank, 1) for rank in (1, 4, 2, 3)] + [qubit_excitation(1)]
    observable = SparsePauliOp(["IIIIIIIXX", "IXXXXXXXX", "IIIIZIIZI"])
    for product in (rotations, rotations[:1]):
        circuit = QuantumCircuit(9)
        circuit.h(range(9))
        circuit.compose(symbolic(product, 9), inplace=True)
        angles = np.linspace(0.4, 1, len(product))
        found = EstimatorV2().run([(circuit, observable, angles)]).result()[0].data.evs
        expected = Statevector(circuit.assign_parameters(angles)).expectation_value(observable)
        assert found == pytest.approx(expected.real)


@pytest.mark.parametrize("string", [0, 2])
@pytest.mark.parametrize("rank", [1, 2])
def test_angles_may_be_expressions(rank, string):
    t = Parameter("t")
    rotations = [qubit_excitation(rank, string), qubit_excitation(1, string), qubit_excitation(1)]
    circuit = synthesize(rotations, [2 * t - 0.1, np.float64(0.5), t], 6).assign_parameters([0.3])
    expected = unitary(rotations, [0.5, 0.5, 0.3], 6)
    np.testing.assert_allclose(Operator(circuit).data, expected, atol=1e-12)


def test_only_exact_zeros_are_skipped():
    single, double = qubit_excitation(1, 2), qubit_excitation(2)
    assert synthesize([single, double], [0.0, 0.3], 4) == synthesize([double], [0.3], 4)
    assert len(synthesize([single], [0], 4)) == len(synthesize([], [], 4)) == 0
    assert Statevector.from_int(1, 16).evolve(synthesize([single], [1e-9], 4))[2] == pytest.approx(
        1e-9, rel=1e-4
    )


def test_circuits_do_not_share_state():
    product = [qubit_excitation(2)], [0.3], 4
    expected = synthesize(*product).copy()
    synthesize(*product).clear()
    assert synthesize(*product) == expected


def test_the_hash_seed_does_not_matter():
    script = (
        "from tests.circuits.dense import qubit_excitation as e;"
        "from qiskit_pqe.circuits.synthesis import synthesize;"
        "from qiskit.qasm2 import dumps;"
        "print(dumps(synthesize([e(1, 3)], [1], 8)));"
        "print(dumps(synthesize([e(2, 1), e(4), e(1, 5), e(3, 2)], [1, 2, 3, 4], 8)))"
    )
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=root, env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second


@pytest.mark.parametrize(
    ("rotations", "angles", "num_qubits", "message"),
    [
        ([qubit_excitation(1)], [], 2, "each of 1 rotations, got 0"),
        ([qubit_excitation(1, 1)], [1], 2, "needs 3 qubits"),
        ([], [], 65, "At most 64"),
        ([Rotation(1, ())], [1], 2, "independent controls"),
        ([Rotation(1, ((2, 0),))], [1], 2, "odd number"),
        ([Rotation(1, ((1, 0), (1, 1)))], [1], 2, "independent controls"),
    ],
)
def test_bad_input(rotations, angles, num_qubits, message):
    with pytest.raises(ValueError, match=message):
        synthesize(rotations, angles, num_qubits)
