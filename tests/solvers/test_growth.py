"""SPQE's growth rules against FCI, on the exact simulator and on Aer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper

from benchmarks.molecules import singlet_energy
from qiskit_pqe import PQE, SPQE, ConvergenceWarning, PauliAnsatz, PQEResult, estimate_cost, solve
from qiskit_pqe.ansatz.reference import spin_reference
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.selection import select
from qiskit_pqe.solvers.spqe import run_spqe
from tests.molecules import (
    MAPPERS,
    beh2,
    chain,
    exact_energy,
    fci_energies,
    h2,
    h4,
    molecule,
    qubit_problem,
)
from tests.stretched import STRETCHED, stretched

RULES = ["paper", "fast", "compact"]


def spqe(problem, **options):
    return solve(problem, "spqe", **options).raw_result


def count_cx(circuit):
    return transpile(circuit, basis_gates=["cx", "rz", "sx", "x"]).count_ops()["cx"]


@pytest.mark.parametrize(
    ("name", "distance"), [row[:2] for row in STRETCHED] + [("H6", r) for r in (0.5, 1.0, 1.5)]
)
def test_accuracy_is_met(name, distance):
    problem = stretched(name, distance)
    result = spqe(problem, accuracy=1e-3)
    assert result.total_energy - singlet_energy(problem) < 1.3e-3
    assert len(result.rounds) <= 5


@pytest.mark.parametrize("growth", RULES)
@pytest.mark.parametrize("accuracy", [1e-2, 1e-4, 1e-6])
def test_the_error_follows_the_accuracy(growth, accuracy):
    problem = molecule(chain(6, 1.0))
    error = spqe(problem, accuracy=accuracy, growth=growth).total_energy - fci_energies(problem)
    assert accuracy / 100 < error < 1.3 * accuracy


@given(st.integers(0, 2**32 - 1), st.sampled_from(["fast", "compact"]))
@settings(max_examples=10, deadline=None, derandomize=True)
def test_accuracy_is_met_on_bent_chains(seed, growth):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 7))
    places = np.cumsum([0, 0, 1.2] + rng.uniform(-0.4, 0.4, (count, 3)), axis=0)
    problem = molecule(
        "; ".join("H {} {} {}".format(*p) for p in places), spin=count % 2, method="rohf"
    )
    result = spqe(problem, accuracy=1e-3, growth=growth)
    assert -1e-9 < result.total_energy - fci_energies(problem) < 1.3e-3


def test_fast_growth_takes_a_fraction_of_the_iterations():
    problem = molecule(chain(8, 1.5))
    paper, fast = (spqe(problem, omega=0.02, growth=growth) for growth in ("paper", "fast"))
    assert fast.residual_evals < paper.residual_evals / 2
    assert fast.residual_norm < 1e-5 and fast.error_radius < 0.02
    assert sum(row.residual_evals for row in fast.rounds) == fast.residual_evals
    assert sum(row.added for row in fast.rounds) == len(fast.excitations)


def test_a_given_tol_is_met_in_the_end():
    assert spqe(h4(1.5), accuracy=1e-3, tol=1e-8).residual_norm < 1e-8


def test_a_tol_too_loose_for_the_accuracy_warns():
    with pytest.warns(ConvergenceWarning, match="Lower tol"):
        spqe(h4(1.5), accuracy=1e-5, tol=0.05)


@pytest.mark.parametrize("growth", ["fast", "compact"])
def test_limits_bind_every_rule(growth):
    problem, options = molecule(chain(6, 1.5)), {"accuracy": 1e-3, "growth": growth}
    ranked = spqe(problem, max_rank=2, **options)
    assert ranked.termination == "max_rank"
    assert max(len(holes) for holes, _ in ranked.excitations) == 2
    with pytest.warns(ConvergenceWarning, match="max_operators"):
        capped = spqe(problem, max_operators=12, max_operators_per_round=5, **options)
    assert max(row.num_amplitudes for row in capped.rounds) == len(capped.excitations) == 12
    assert max(row.added for row in capped.rounds) <= 5
    with pytest.warns(ConvergenceWarning, match="max_rounds"):
        assert len(spqe(problem, max_rounds=2, **options).rounds) == 2


@pytest.mark.parametrize("growth", RULES)
def test_omega_zero_gives_fci(growth):
    problem = h4(1.5)
    result = spqe(problem, omega=0, growth=growth, tol=1e-8)
    assert result.total_energy == pytest.approx(fci_energies(problem), abs=1e-11)


@pytest.mark.parametrize("growth", RULES)
def test_a_seed_lends_its_operators(growth):
    seed = {((0, 1, 4, 5), (2, 3, 6, 7)): 0.01, ((1, 5), (2, 6)): -0.1}
    options = RunOptions(
        method="spqe", accuracy=1e-3, growth=growth, initial_point=seed, seeded=True
    )
    operator, circuit = qubit_problem(h4())
    result, _ = run_spqe(options, circuit, operator, None)
    result = result.replace(energy_offset=h4().nuclear_repulsion_energy)
    assert (result.rounds[0].added, result.history[0].num_amplitudes) == (2, 2)
    assert result.total_energy - fci_energies(h4()) < 1.3e-3


@pytest.mark.parametrize("growth", ["fast", "compact"])
def test_spins(growth):
    terms = [("ZZ", [k, k + 1], -1.0) for k in range(5)] + [("X", [k], -0.4) for k in range(6)]
    operator = SparsePauliOp.from_sparse_list([*terms, ("Z", [0], -0.5)], 6)
    solver = SPQE(reference=PauliAnsatz(6), accuracy=1e-3, growth=growth)
    lowest = np.linalg.eigvalsh(operator.to_matrix())[0]
    assert 0 < solver.compute_minimum_eigenvalue(operator).eigenvalue - lowest < 1.3e-3


def test_a_small_residual_with_a_smaller_gap():
    """A chain of weak links leads from the reference, through a near level, to one far below."""
    levels = np.diag([0.0, 0.015, 0.05, 0.015])
    levels[0, 1] = levels[1, 0] = 0.003
    levels[1, 3] = levels[3, 1] = 0.05
    operator, lowest = SparsePauliOp.from_operator(levels), np.linalg.eigvalsh(levels)[0]
    with (
        pytest.warns(ConvergenceWarning, match="a state of other spins lies at least"),
        pytest.warns(ConvergenceWarning, match="lies only 0.01 away. Use accuracy"),
    ):
        plain = SPQE(reference=PauliAnsatz(2)).compute_minimum_eigenvalue(operator)
    assert plain.eigenvalue - lowest > 0.03
    result = SPQE(reference=PauliAnsatz(2), accuracy=1e-3).compute_minimum_eigenvalue(operator)
    assert result.eigenvalue == pytest.approx(lowest, abs=1e-3)


@pytest.mark.parametrize(
    ("atom", "most"), [("Li 0 0 0; H 0 0 3", 75), (chain(6, 1.5), 900), (chain(6, 3.0), 700)]
)
def test_compact_circuits(atom, most):
    problem = molecule(atom, "sto3g")
    result = spqe(problem, accuracy=1.6e-3, growth="compact")
    assert 0 < result.total_energy - singlet_energy(problem) < 1.6e-3
    assert count_cx(result.optimal_circuit) <= most


def test_compact_growth_leaves_a_plateau():
    problem = stretched("H6", 2.5)
    result = spqe(problem, accuracy=1e-3, growth="compact")
    assert result.total_energy - singlet_energy(problem) < 1.3e-3


@pytest.mark.parametrize("name", ["jordan-wigner", "bravyi-kitaev", "tapered-parity"])
def test_a_compact_circuit_prepares_its_state_also_when_loaded(name, tmp_path):
    operator, ansatz = qubit_problem(h4(1.5), MAPPERS[name](h4(1.5)))
    solver = SPQE(reference=ansatz, accuracy=1e-4, growth="compact")
    result = solver.compute_minimum_eigenvalue(operator)
    assert max(len(holes) for holes, _ in result.excitations) > 2
    result.save(tmp_path / "result.json")
    for each in (result, PQEResult.load(tmp_path / "result.json")):
        energy = exact_energy(each.optimal_circuit, each.optimal_point, operator)
        assert energy == pytest.approx(result.eigenvalue, abs=1e-10)


@pytest.mark.parametrize("growth", ["fast", "compact"])
def test_on_aer(growth):
    problem = molecule(chain(3, 1.3), spin=1, method="rohf")
    options = {"mapper": ParityMapper((2, 1)), "accuracy": 3e-3, "growth": growth}
    primitives = {"estimator": EstimatorV2(), "sampler": SamplerV2(seed=1)}
    result = spqe(problem, precision=0, dt=0.4, **primitives, **options)
    assert -1e-9 < result.total_energy - fci_energies(problem) < 1.3 * 3e-3
    assert all(row.shots for row in result.rounds)
    assert growth == "compact" or len(result.rounds) <= 3
    first = spqe(problem, **options).rounds[0].added
    assert estimate_cost(problem, "spqe", **options).num_amplitudes == first


def test_noise_that_hides_more_than_the_accuracy_warns():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(5e-4, 2), ["cx", "cz"])
    backend = {"noise_model": noise, "method": "density_matrix"}
    sampler = SamplerV2(seed=1, options={"backend_options": backend})
    options = {"estimator": EstimatorV2(), "precision": 0, "sampler": sampler, "shots": 20_000}
    problem = molecule("H 0 0 0; H 0 0 0.8; H 0 0 1.62", spin=1, method="rohf")
    with pytest.warns(ConvergenceWarning, match="noise hides may be worth more"):
        spqe(problem, mapper=ParityMapper((2, 1)), accuracy=1e-4, **options)
    # The one operator of H2 leaves nothing to hide.
    result = spqe(h2(), mapper=ParityMapper((1, 1)), accuracy=1e-4, **options)
    assert result.total_energy - fci_energies(h2()) < 1e-3


@given(st.lists(st.floats(1e-12, 1), max_size=30), st.floats(0, 2))
def test_selection_drops_the_lightest_up_to_the_threshold(weights, threshold):
    values = np.array(weights)
    chosen = select(spin_reference(5), np.arange(len(values), dtype=np.uint64), values, threshold)
    sums = np.cumsum(np.sort(values))
    assert np.sum(sums > threshold + 1e-6) <= len(chosen) <= np.sum(sums > threshold - 1e-6)
    assert np.allclose(values[chosen], np.sort(values)[len(values) - len(chosen) :], atol=0)


def test_both_corrections_come_from_one_run():
    problem = molecule(chain(6, 1.0))
    runs = {
        kind: solve(problem, correction=kind).raw_result
        for kind in ("epstein-nesbet", "moller-plesset")
    }
    for result in runs.values():
        assert result.corrections == {kind: run.correction for kind, run in runs.items()}


def test_the_correction_counts_up_to_a_rank():
    problem = molecule(chain(6, 1.0))
    doubles, triples, quadruples, everything = (
        solve(problem, correction="moller-plesset", correction_rank=rank).raw_result.correction
        for rank in (2, 3, 4, None)
    )
    assert doubles == 0 and everything < quadruples < triples < 0
    # Of an empty ansatz, the doubles are all of MP2, and the singles nothing.
    singles, mp2 = (
        solve(problem, excitations=[], correction="moller-plesset", correction_rank=rank).raw_result
        for rank in (1, 2)
    )
    assert abs(singles.correction) < 1e-10 and mp2.correction < -0.05


# The bounds are the counts of QForte's compact circuits.
@pytest.mark.parametrize(
    ("atom", "most", "size"), [(chain(6, 1.0), 974, 117), (beh2(1.0), 610, 204)]
)
def test_the_optimal_circuit_has_no_gates_for_forbidden_operators(atom, most, size, tmp_path):
    result = solve(molecule(atom)).raw_result
    result.save(tmp_path / "result.json")
    for each in (result, PQEResult.load(tmp_path / "result.json")):
        circuit = transpile(each.optimal_circuit, basis_gates=["cx", "rz", "sx", "x"])
        assert circuit.count_ops()["cx"] < most
        assert circuit.num_parameters == len(each.optimal_point) == size


@pytest.mark.parametrize("estimator", [None, EstimatorV2()])
def test_the_short_circuit_of_natures_ansatz_keeps_its_parameters(estimator):
    shape = (4, (2, 2), JordanWignerMapper())
    ansatz, operator = UCCSD(*shape, initial_state=HartreeFock(*shape)), qubit_problem(h4())[0]
    result = PQE(estimator, ansatz, tol=1e-2).compute_minimum_eigenvalue(operator)
    assert list(result.optimal_circuit.parameters) == list(ansatz.parameters)
    short = transpile(result.optimal_circuit, basis_gates=["cx", "u"], optimization_level=3)
    assert short.count_ops()["cx"] < 187
    energy = exact_energy(short, result.optimal_point, operator)
    assert energy == pytest.approx(result.eigenvalue, abs=1e-8)


def test_the_short_circuit_is_a_whole_ansatz_for_less_symmetry():
    short = solve(h4()).raw_result.optimal_circuit
    operator, ansatz = qubit_problem(molecule("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3.3"))
    again, fresh = (PQE(None, c).compute_minimum_eigenvalue(operator) for c in (short, ansatz))
    assert again.eigenvalue == fresh.eigenvalue
    energy = exact_energy(again.optimal_circuit, again.optimal_point, operator)
    assert energy == pytest.approx(fresh.eigenvalue, abs=1e-10)
    bound = short.assign_parameters(fresh.optimal_point)
    undone = bound.compose(bound.data[-1].operation.inverse())
    assert exact_energy(undone, [], operator) == pytest.approx(fresh.reference_energy, abs=1e-10)
