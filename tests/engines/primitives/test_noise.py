"""Shot noise and budgets."""

import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_pqe import PQE, ConvergenceWarning, solve
from qiskit_pqe.engines.dense.engine import ExactEngine
from tests.engines.test_agreement import measured, set_up
from tests.molecules import MAPPERS, fci_energies, h2, h4, qubit_problem
from tests.primitives import WatchedEstimator, allow_bias, noisy_estimator, random_amplitudes


def tapered_h4():
    return qubit_problem(h4(), MAPPERS["tapered-parity"](h4()), "sdtq")


@pytest.mark.parametrize("measurement", ["three-point", "two-point"])
def test_stated_errors_match_the_scatter(measurement):
    hamiltonian, excitations = set_up(*tapered_h4())
    point = random_amplitudes(len(excitations))
    exact = ExactEngine(hamiltonian).evaluate(excitations, point).residuals
    engine = measured(noisy_estimator(1, 1e-3), hamiltonian, measurement)
    draws = [engine.evaluate(excitations, point) for _ in range(12)]
    expected = 1e-3 * np.sqrt(1.5 if measurement == "three-point" else 0.5)
    np.testing.assert_allclose(draws[0].residual_stds, expected)
    errors = np.array([draw.residuals - exact for draw in draws])
    assert errors.std(axis=0, ddof=1).mean() == pytest.approx(expected, rel=0.2)


def test_h4_stops_at_the_noise_floor_with_an_honest_error_bar():
    operator, ansatz = tapered_h4()
    exact = fci_energies(h4()) - h4().nuclear_repulsion_energy
    state_errors, scores = [], []
    for seed in range(8):
        result = PQE(noisy_estimator(seed, 1e-3), ansatz).compute_minimum_eigenvalue(operator)
        assert (result.converged, result.termination) == (True, "noise_floor")
        assert "noise floor" in result.message
        assert result.eigenvalue not in [row.energy for row in result.history]
        probe = PQE(None, ansatz, initial_point=result.optimal_point, tol=1.0)
        state_errors.append(probe.compute_minimum_eigenvalue(operator).history[0].energy - exact)
        scores.append((result.eigenvalue - exact) / result.energy_std)
    assert np.mean(state_errors) < 2e-4
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.8


def test_noise_that_an_estimator_does_not_report_is_still_known():
    estimator = StatevectorEstimator(default_precision=1e-3, seed=np.random.default_rng(1))
    result = solve(h2(), estimator=estimator).raw_result
    assert (result.termination, result.energy_std) == ("noise_floor", 1e-3)


@pytest.mark.parametrize("start", [None, "mp2"])
@pytest.mark.parametrize("distance", [0.735, 2.5])
@allow_bias
def test_bias_without_shot_noise_is_not_taken_for_an_excited_state(distance, start):
    estimator = EstimatorV2.from_backend(AerSimulator.from_backend(FakeManilaV2()))
    estimator.options.run_options["method"] = "density_matrix"
    options = {"mapper": MAPPERS["parity-reduced"](h2()), "initial_point": start}
    result = solve(h2(distance), estimator=estimator, **options).raw_result
    exact = solve(h2(distance), initial_point=result).raw_result
    assert result.converged and result.eigenvalue > exact.eigenvalue + 5e-3
    assert exact.history[0].energy < exact.eigenvalue + 1e-4


def test_shots_start_few_and_tighten():
    operator, ansatz = tapered_h4()
    estimator = WatchedEstimator()
    result = PQE(estimator, ansatz, precision=1e-4).compute_minimum_eigenvalue(operator)
    precisions = [options["precision"] for _, options in estimator.calls]
    assert precisions[0] > 5e-4 and precisions[-1] == result.energy_std == 1e-4


@pytest.mark.parametrize("budget", [{"max_circuits": 100}, {"max_shots": 5e12}])
def test_a_budget_stops_the_run_at_its_best_point(budget):
    estimator = WatchedEstimator(noisy_estimator(1))
    with pytest.warns(ConvergenceWarning, match="budget"):
        found = solve(h4(), estimator=estimator, precision=1e-5, **budget)
    result = found.raw_result
    assert (result.termination, result.converged) == ("budget", False)
    assert result.circuit_evals == sum(len(pubs[0][2]) for pubs, _ in estimator.calls)
    assert result.circuit_evals <= budget.get("max_circuits", np.inf)
    assert result.shots <= budget.get("max_shots", np.inf)
    assert result.eigenvalue < result.reference_energy - 0.03
    assert found.num_particles[0] == pytest.approx(4, abs=1e-3)


def test_a_budget_covers_sampling():
    with pytest.warns(ConvergenceWarning, match="budget"):
        result = solve(
            h4(), "spqe", sampler=SamplerV2(seed=1), omega=0.1, shots=40_000, max_shots=60_000
        ).raw_result
    assert (len(result.rounds), result.shots) == (1, 48_000)


def test_a_budget_too_small_for_the_answer_is_refused():
    with pytest.raises(ValueError, match="final measurement"):
        solve(h2(), estimator=EstimatorV2(), max_circuits=1)
    with pytest.raises(ValueError, match="Pass precision"):
        solve(h2(), estimator=WatchedEstimator(), max_shots=1e6)
