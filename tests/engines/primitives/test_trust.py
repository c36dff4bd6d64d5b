"""Drift, error bars, lost signal and costs."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime import EstimatorV2, Executor, SamplerV2, server_side
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeMiami
from qiskit_nature.second_q.mappers import ParityMapper

from qiskit_pqe import (
    PQE,
    ConvergenceWarning,
    RehearsalEstimator,
    RehearsalSampler,
    estimate_cost,
    solve,
)
from qiskit_pqe.engines.primitives.jobs import limits
from tests.molecules import MAPPERS, h2, h4, qubit_problem
from tests.primitives import WatchedEstimator, allow_bias

REDUCED = ParityMapper((1, 1))
MANILA = FakeManilaV2()


def tapered():
    return MAPPERS["tapered-parity"](h4())


class Drifting(AerEstimator):
    """Each job has an offset of its own."""

    jobs = 0

    def _run(self, pubs):
        self.jobs += 1
        result = super()._run(pubs)
        result[0].data.evs[...] += 0.02 * np.sin(self.jobs)
        return result


@pytest.mark.parametrize("measurement", ["three-point", "two-point"])
def test_drift_between_jobs_leaves_residuals_alone(measurement):
    operator, ansatz = qubit_problem(h4(), tapered())
    start = PQE(None, ansatz, tol=0.1).run(operator)
    options = {"measurement": measurement, "initial_point": start, "tol": 1.0}
    with ThreadPoolExecutor(1) as executor:
        split = PQE(drifting := Drifting(), ansatz, executor=executor, **options).run(operator)
    exact = PQE(None, ansatz, initial_point=start, tol=1.0).run(operator)
    assert drifting.jobs > 4
    assert split.residual_norm == pytest.approx(exact.residual_norm, abs=1e-9)


def test_no_job_is_over_the_limit(monkeypatch):
    sizes = []

    class Sized(RehearsalEstimator):
        def run(self, pubs, *, precision):
            sizes.append(len(pubs[0][2]) * min(len(pubs[0][1].tolist()), 2) * precision**-2)
            return super().run(pubs, precision=precision)

    monkeypatch.setattr(limits, "MAX_EXECUTIONS", 9000)
    operator, ansatz = qubit_problem(h2(), REDUCED)
    result = PQE(Sized(MANILA, seed=1), ansatz, precision=0.01).run(operator)
    assert result.converged and 4500 < max(sizes) <= 9000


@pytest.mark.parametrize(
    "build",
    [
        lambda seed: RehearsalEstimator(MANILA, seed=seed),
        lambda seed: BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": seed}),
    ],
    ids=["jobs", "rows"],
)
def test_the_error_bar_from_replicas_is_the_spread(build):
    operator, ansatz = qubit_problem(h2(), REDUCED)
    # The budget leaves room for the final measurement alone.
    options = {"initial_point": [0.0, 0.0, 0.4], "precision": 0.02, "max_circuits": 1}
    results = [PQE(build(seed), ansatz, **options).run(operator) for seed in range(1, 51)]
    spread = np.std([result.eigenvalue for result in results], ddof=1)
    assert np.mean([result.energy_std for result in results]) == pytest.approx(spread, rel=0.25)


def test_a_bound_is_not_taken_for_the_noise_of_a_residual():
    operator, ansatz = qubit_problem(h2())
    options = {"initial_point": "mp2", "precision": 0.03, "maxiter": 1}
    runs = [
        PQE(estimator, ansatz, **options).run(operator).history[0].residual_std
        for estimator in (
            BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": 1}),
            EstimatorV2(AerSimulator(), {"resilience_level": 0}),
        )
    ]
    assert runs[0] == pytest.approx(runs[1], rel=0.25)


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_run_without_signal_stops_early(wrapped):
    estimator = RehearsalEstimator(MANILA, seed=1)
    options = {"estimator": estimator}
    if wrapped:
        transpiler = generate_preset_pass_manager(2, MANILA, seed_transpiler=0)
        options = {"estimator": WatchedEstimator(estimator), "transpiler": transpiler}
    with pytest.warns(ConvergenceWarning, match=r"fidelity is 0.[01].*needed\. Choose a smaller"):
        result = solve(h4(), mapper=tapered(), precision=0.02, **options).raw_result
    assert (result.converged, result.termination) == (False, "too_noisy")
    assert result.fidelity < 0.2 and result.circuit_evals < (40 if wrapped else 10)


@allow_bias
def test_a_sound_device_shows_its_fidelity_and_a_simulator_needs_none():
    result = solve(h2(), mapper=REDUCED, estimator=RehearsalEstimator(MANILA, seed=1)).raw_result
    assert result.converged and 0.9 < result.fidelity < 1.02
    for estimator in (StatevectorEstimator(), WatchedEstimator()):
        assert solve(h2(), mapper=REDUCED, estimator=estimator).raw_result.fidelity is None


@pytest.mark.parametrize("shots", ["precision", "accuracy", "none"])
def test_a_bias_is_noticed_however_the_shots_are_chosen(shots):
    options = {"estimator": RehearsalEstimator(MANILA, seed=1), shots: 0.005}
    if shots == "none":
        options = {"estimator": AerEstimator.from_backend(AerSimulator.from_backend(MANILA))}
        options["estimator"].options.run_options["method"] = "density_matrix"
    with pytest.warns(ConvergenceWarning, match="may raise this energy.*mitigation='folded'"):
        result = solve(h2(), **options).raw_result
    assert result.eigenvalue > solve(h2()).raw_result.eigenvalue + 0.05 + 4 * result.energy_std


def test_a_cost_needs_no_primitive():
    cost = estimate_cost(h2(), mapper=REDUCED, precision=0.01)
    assert (cost.circuits, cost.measurement_bases, cost.shots) == (3, 2, 3 * 2 * 10_000)


@pytest.mark.filterwarnings("ignore:No positive, finite standard errors")
@pytest.mark.parametrize("level", [0, 1, 2])
def test_the_estimate_matches_the_executions(level, monkeypatch):
    counts, run = [], Executor.run

    def counted(self, program, **options):
        counts.append(program.shots * sum(item.size() for item in program.items))
        return run(self, program, **options)

    monkeypatch.setattr(Executor, "run", counted)
    operator, ansatz = qubit_problem(h2(), REDUCED)
    options = {"resilience_level": level, "simulator": {"seed_simulator": 1}}
    solver = PQE(EstimatorV2(AerSimulator(), options), ansatz, precision=0.06)
    cost, result = solver.estimate_cost(operator), solver.run(operator)
    assert counts[0] == cost.shots and sum(counts) == result.shots
    assert cost.run_shots / 2 < result.shots < cost.budget


@pytest.mark.filterwarnings("ignore:The EstimatorV2 class is deprecated")
def test_a_cost_shows_the_whole_run_in_minutes():
    cost = estimate_cost(h2(), mapper=REDUCED, estimator=server_side.EstimatorV2(MANILA))
    assert cost.shots == 3 * 2 * 4096 < cost.run_shots
    # Manila waits 250 µs between shots, reads out in 5.4 µs, and takes about 1 µs for the gates.
    assert cost.qpu_minutes == pytest.approx((2 + 256.5e-6 * cost.shots) / 60, rel=0.003)
    assert re.search(
        rf"QPU minutes in all, about +{3 * cost.run_qpu_minutes:.1f}", f"{cost.times(3)}"
    )


def test_minutes_follow_the_delay_between_shots():
    def shot_seconds(sampler):
        cost = estimate_cost(h2(), mapper=REDUCED, sampler=sampler, accuracy=1e-3)
        return (60 * cost.qpu_minutes - 2 * cost.jobs) / cost.shots

    assert 4e-3 < shot_seconds(RehearsalSampler(FakeMiami())) < 4.02e-3
    assert 105e-6 < shot_seconds(SamplerV2(MANILA, {"execution": {"rep_delay": 1e-4}})) < 110e-6
    assert shot_seconds(SamplerV2(AerSimulator())) == pytest.approx(0.00035)
