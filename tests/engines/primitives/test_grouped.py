"""``measurement="grouped"`` and ``accuracy``, against the exact simulator and dense matrices."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BackendEstimatorV2, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from scipy.stats import chisquare

from benchmarks.quick_sampler import QuickSampler
from qiskit_pqe import PQE, ConvergenceWarning, PauliAnsatz, PQEResult, estimate_cost, solve
from qiskit_pqe.ansatz.bits import pack
from qiskit_pqe.circuits.readout import PauliTableau, clifford_readout
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.engines.primitives.expectation import sampler as grouped
from qiskit_pqe.engines.primitives.expectation.schemes import all_schemes, cheapest_scheme
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.factors import factorize
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.observables import SpinSquare
from tests.engines.primitives.shot_free import shot_free
from tests.engines.test_agreement import one_of_each_rank, set_up
from tests.molecules import MAPPERS, chain, fci_energies, h2, h4, molecule, qubit_problem
from tests.primitives import WatchedSampler, noisy_estimator, random_amplitudes

H3 = molecule(chain(3, 1.0), spin=1, method="uhf")
HEH = molecule("He 0 0 0; H 0 0 0.9", "sto3g", charge=1)


def state_error(problem, result, **options):
    """How far the amplitudes, evaluated exactly, leave the energy above the exact solution's."""
    start = solve(problem, initial_point=result, tol=10.0, target="nearest", **options).raw_result
    return start.history[0].energy - solve(problem, **options).raw_result.eigenvalue


@pytest.mark.parametrize(
    ("problem", "name"),
    [(h4(), name) for name in MAPPERS] + [(H3, "jordan-wigner"), (H3, "parity-reduced")],
)
def test_every_scheme_equals_the_exact_simulator(problem, name, monkeypatch):
    hamiltonian, excitations = set_up(*qubit_problem(problem, MAPPERS[name](problem), "sdtq"))
    excitations = one_of_each_rank(excitations)
    point = random_amplitudes(len(excitations))
    exact = ExactEngine(hamiltonian)
    expected, wanted = exact.evaluate(excitations, point), [None, SpinSquare(None)]
    monkeypatch.setattr(grouped, "TUNING", replace(grouped.TUNING, immaterial=0.0))
    schemes = all_schemes(hamiltonian, None)
    assert len(schemes) == 3 or "tapered" in name or "reduced" in name
    for scheme in schemes:

        def forced(hamiltonian, operators, error, scheme=scheme):
            return cheapest_scheme(hamiltonian, operators, error) if operators else scheme

        monkeypatch.setattr(grouped, "cheapest_scheme", forced)
        engine = shot_free(monkeypatch, hamiltonian, measurement="grouped")
        found = engine.evaluate(excitations, point)
        np.testing.assert_allclose(found.residuals, expected.residuals, atol=1e-9, rtol=0)
        assert found.energy == pytest.approx(expected.energy, abs=1e-9)
    values, exact_values = (e.observe(excitations, point, wanted) for e in (engine, exact))
    np.testing.assert_allclose(np.array(values)[:, 0], np.array(exact_values)[:, 0], atol=1e-9)


@given(st.integers(1, 5), st.integers(0, 10_000))
def test_commuting_strings_become_diagonal(width, seed):
    rng = np.random.default_rng(seed)
    diagonal = SparsePauliOp(["".join(rng.choice(["I", "Z"], width)) for _ in range(6)]).paulis
    paulis = diagonal.evolve(random_clifford(width, seed))
    paulis.phase = 0
    strings = PauliTableau(pack(paulis.x), pack(paulis.z))
    turned = paulis.evolve(clifford_readout(strings, len(paulis), width), frame="s")
    assert not turned.x.any()
    np.testing.assert_array_equal(pack(turned.z), strings.z)
    np.testing.assert_array_equal(1 - turned.phase, strings.signs)


def test_rounding_does_not_change_degenerate_factors():
    integrals = from_nature(
        molecule("Li 0 0 0; H 0 0 1.6", "sto3g").hamiltonian.electronic_integrals
    )
    noise = np.random.default_rng(0).normal(scale=1e-14, size=(6,) * 4)
    noise += noise.transpose(1, 0, 2, 3)
    noise += noise.transpose(0, 1, 3, 2)
    eri = integrals.two_body[0] + noise + noise.transpose(2, 3, 0, 1)
    filled = np.tile(np.arange(6) < 2, (2, 1)) * 1.0
    shaken = Integrals.restricted(integrals.one_body[0], eri)
    first, second = (factorize(item, filled).squared for item in (integrals, shaken))
    np.testing.assert_allclose(first, second, atol=1e-6)


def test_noise_chooses_a_shorter_readout():
    hamiltonian, _ = set_up(*qubit_problem(h4()))
    assert cheapest_scheme(hamiltonian, None, 0.0).name == "rotated orbitals"
    assert cheapest_scheme(hamiltonian, None, 0.05).name == "qubit-wise"


def test_shots_that_break_a_symmetry_are_dropped():
    hamiltonian, _ = set_up(*qubit_problem(h4()))
    outcomes = np.arange(256, dtype=np.uint64)
    for scheme in all_schemes(hamiltonian, None):
        # Of 256 outcomes, 36 have the electrons of H4, and 20 also its symmetry.
        expected = 36 if scheme.name == "rotated orbitals" else 20
        assert scheme.basis(0).keeps(outcomes).sum() == expected


def test_the_quick_sampler_agrees_with_aer():
    watched = WatchedSampler()
    solve(h4(), sampler=watched, accuracy=0.03)
    circuit, rows, _ = watched.calls[0][0][-1]
    chances = QuickSampler(0).program(circuit).probabilities(rows[:2])
    bound = circuit.assign_parameters(rows[1]).remove_final_measurements(inplace=False)
    np.testing.assert_allclose(chances[1], Statevector(bound).probabilities(), atol=1e-12)
    for sampler in (SamplerV2(seed=1), QuickSampler(1)):
        bits = sampler.run([(circuit, rows[:2], 20_000)]).result()[0].data.state
        seen, likely = np.bincount(bits.array[1, :, 0], minlength=256), chances[1] > 1e-3
        expected = chances[1, likely] * seen[likely].sum() / chances[1, likely].sum()
        assert chisquare(seen[likely], expected).pvalue > 1e-3


@pytest.mark.parametrize(("measurement", "limit"), [("grouped", 2e6), ("interference", 1.5e6)])
def test_h4_to_a_millihartree(measurement, limit):
    exact, scores, states = solve(h4()).raw_result.eigenvalue, [], []
    for seed in range(10):
        sampler = QuickSampler(seed)
        result = solve(h4(), sampler=sampler, accuracy=1e-3, measurement=measurement).raw_result
        assert result.termination == "converged" and result.energy_std <= 1e-3
        assert result.shots == sampler.shots_asked <= 1.15 * limit
        scores.append((result.eigenvalue - exact) / result.energy_std)
        states.append(state_error(h4(), result))
    assert np.sum(np.array(states) < 1e-3) >= 8
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.7
    cost = estimate_cost(h4(), sampler=sampler, accuracy=1e-3, measurement=measurement)
    assert 0.5 < cost.run_shots / result.shots < 2


@pytest.mark.parametrize("measurement", ["grouped", "interference"])
@pytest.mark.parametrize(
    "sampler",
    [
        SamplerV2(seed=2),
        StatevectorSampler(seed=2),
        RuntimeSampler(AerSimulator(), {"simulator": {"seed_simulator": 2}}),
    ],
    ids=["aer", "reference", "runtime"],
)
def test_real_samplers_with_auxiliary_operators(sampler, measurement):
    mapper = MAPPERS["parity-reduced"](HEH)
    options = {"sampler": sampler, "accuracy": 4e-3, "measurement": measurement, "mapper": mapper}
    found, exact = solve(HEH, **options), solve(HEH)
    assert state_error(HEH, found.raw_result) < 4e-3
    assert found.total_energies[0] == pytest.approx(exact.total_energies[0], abs=0.012)
    value, metadata = found.raw_result.aux_operators_evaluated["ZDipole"]
    # A dipole is of first order in the amplitudes' noise, so it is compared in the run's own state.
    own = solve(HEH, initial_point=found.raw_result, tol=10.0, target="nearest").raw_result
    assert abs(value - own.aux_operators_evaluated["ZDipole"][0]) < 4 * metadata["std"]
    assert 0 < metadata["std"] < 0.1 and found.num_particles[0] == pytest.approx(2)


@pytest.mark.parametrize("measurement", ["grouped", "interference"])
def test_spqe_on_a_sampler_alone(measurement):
    options = {"sampler": QuickSampler(1), "accuracy": 2e-3, "measurement": measurement}
    result = solve(h4(), "spqe", **options).raw_result
    assert result.converged and result.shots == options["sampler"].shots_asked
    assert result.total_energy == pytest.approx(fci_energies(h4()), abs=8e-3)
    state = solve(h4(), excitations=result.excitations, initial_point=result, tol=10.0).raw_result
    assert state.history[0].energy + state.energy_offset < fci_energies(h4()) + 4e-3


@pytest.mark.parametrize("measurement", ["grouped", "interference"])
def test_a_spin_chain(measurement):
    terms = [("ZZ", [k, k + 1], -1.0) for k in range(3)] + [("X", [k], -0.7) for k in range(4)]
    operator, ansatz = SparsePauliOp.from_sparse_list(terms, 4), PauliAnsatz(4)
    exact = PQE(None, ansatz).compute_minimum_eigenvalue(operator).eigenvalue
    solver = PQE(None, ansatz, sampler=QuickSampler(3), accuracy=0.01, measurement=measurement)
    assert solver.compute_minimum_eigenvalue(operator).eigenvalue == pytest.approx(exact, abs=0.04)


@pytest.mark.parametrize("measurement", ["three-point", "two-point"])
def test_accuracy_sets_an_estimators_precision(measurement):
    problem = h2(1.5)
    counting = BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": 1})
    for estimator in (noisy_estimator(1), counting):
        options = {"estimator": estimator, "measurement": measurement, "accuracy": 4e-3}
        result = solve(problem, **options).raw_result
        assert result.termination == "converged" and 1e-3 < result.energy_std < 4.4e-3
        assert state_error(problem, result) < 6e-3
        assert result.total_energy == pytest.approx(fci_energies(problem), abs=0.016)
    given_too = solve(problem, **options | {"estimator": noisy_estimator(1), "precision": 1e-4})
    assert given_too.raw_result.energy_std == pytest.approx(1e-4)


def test_accuracy_saves_iterations_on_the_exact_simulator():
    loose, tight = (solve(h4(), accuracy=accuracy).raw_result for accuracy in (1e-3, None))
    assert loose.residual_evals < tight.residual_evals
    assert loose.eigenvalue == pytest.approx(tight.eigenvalue, abs=1e-3)
    assert solve(h4(), accuracy=1e-3, tol=1e-5).raw_result.residual_evals == tight.residual_evals


@pytest.mark.parametrize("measurement", ["grouped", "interference"])
@pytest.mark.parametrize("budget", [2e4, 3e5])
def test_a_budget_that_falls_short_says_so(measurement, budget):
    sampler = QuickSampler(0)
    options = {"sampler": sampler, "accuracy": 1e-3, "measurement": measurement}
    with pytest.warns(ConvergenceWarning, match="budget"):
        result = solve(h4(), max_shots=budget, **options).raw_result
    assert result.shots == sampler.shots_asked <= budget
    if budget > 1e5:
        assert 1e-3 < result.energy_std < 4e-3
        assert result.eigenvalue < result.reference_energy - 0.04


def test_a_rough_energy_does_not_lose_the_one_iteration_that_a_budget_allows():
    for seed in range(6):
        with pytest.warns(ConvergenceWarning, match="budget"):
            result = solve(h4(), sampler=QuickSampler(seed), accuracy=1e-3, max_shots=3e5)
        assert result.raw_result.eigenvalue < result.raw_result.reference_energy - 0.04


@pytest.mark.parametrize("measurement", ["grouped", "interference"])
def test_resuming_and_workers_change_nothing(measurement, tmp_path):
    def run(sampler, **more):
        options = {"sampler": sampler, "accuracy": 5e-3, "measurement": measurement}
        return solve(h2(), **options, **more).raw_result

    whole, path = WatchedSampler(), tmp_path / "run.json"
    expected = run(whole)
    first, rest = WatchedSampler(faults={whole.finished - 1: KeyboardInterrupt()}), WatchedSampler()
    with pytest.raises(KeyboardInterrupt):
        run(first, checkpoint=path)
    assert run(rest, checkpoint=path).eigenvalue == pytest.approx(expected.eigenvalue, abs=1e-12)
    assert first.finished + rest.finished == whole.finished
    with ThreadPoolExecutor(2) as executor:
        spread = run(SamplerV2(seed=1), executor=executor)
    assert spread.eigenvalue == pytest.approx(run(SamplerV2(seed=1)).eigenvalue, abs=1e-12)


def test_density_matrices_are_measured_together():
    sampler = QuickSampler(0)
    result = solve(h4(), sampler=sampler, accuracy=1e-3).raw_result
    np.testing.assert_allclose(result.rdm1(), solve(h4()).raw_result.rdm1(), atol=0.04)
    assert result.shots < sampler.shots_asked < 2 * result.shots


@pytest.mark.parametrize(("distance", "accuracy"), [(0.7, 1e-3), (2.5, 1e-3), (1.2, 5e-3)])
def test_densities_have_the_error_that_they_state(distance, accuracy, tmp_path):
    """Occupations vary in the answer, however sharp they are in the reference."""
    problem, pulls = h2(distance), []
    for seed in range(8):
        result = solve(problem, sampler=QuickSampler(seed), accuracy=accuracy).raw_result
        assert result.density_std == {}
        errors = [result.rdm1() - result.rdm1(simulate=True)]
        errors += [result.rdm2() - result.rdm2(simulate=True)]
        stated = result.density_std
        assert 0 < stated[1] <= 6.5 * accuracy and 0 < stated[2] <= 13 * accuracy
        pulls.append([abs(error).max() / stated[rank] for rank, error in enumerate(errors, 1)])
    spread = np.sqrt(np.mean(np.square(pulls), axis=0))
    assert (spread > 0.1).all() and (spread < 2).all()
    result.save(tmp_path / "result.json")
    loaded = PQEResult.load(tmp_path / "result.json")
    assert loaded.density_std == stated and f"Error of rdm1     {stated[1]:.2g}" in str(loaded)


def test_an_absurd_accuracy_is_refused_before_any_job():
    sampler = WatchedSampler()
    with pytest.raises(ValueError, match="Raise accuracy"):
        solve(h2(), sampler=sampler, accuracy=1e-8)
    assert not sampler.calls
