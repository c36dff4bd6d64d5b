"""Failures, checkpoints and workers. Faults are injected; the measurements are real."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_ibm_runtime import exceptions as runtime

from qiskit_pqe import DIIS, CheckpointError, ConvergenceWarning, JobError, solve
from qiskit_pqe.engines.primitives.jobs import runner as jobs
from qiskit_pqe.updates import secant
from tests.molecules import fci_energies, h2, h4
from tests.primitives import WatchedEstimator, WatchedSampler, noisy_estimator

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(jobs, "_FIRST_PAUSE_SECONDS", 0)


class Remote(WatchedEstimator):
    """Aer behind a service that keeps jobs by id. ``waits`` fails the n-th wait for a result."""

    def __init__(self, submitted, waits=None):
        super().__init__()
        self.submitted, self.waits, self.waited, self._service = submitted, waits or {}, 0, self

    def run(self, pubs, **options):
        job = super().run(pubs, **options)
        self.submitted[job.job_id()] = job
        return self.job(job.job_id())

    def job(self, job_id):
        owner = self

        class Handle:
            def job_id(self):
                return job_id

            def result(self):
                owner.waited += 1
                if owner.waited in owner.waits:
                    raise owner.waits[owner.waited]
                return owner.submitted[job_id].result()

        return Handle()


def energy(**options):
    return solve(h2(), **options).total_energies[0]


@pytest.mark.parametrize("error", [runtime.RuntimeJobFailureError("x"), ConnectionError("x")])
def test_passing_failures_are_retried_a_few_times(error):
    estimator = WatchedEstimator(faults={2: error, 3: error})
    assert energy(estimator=estimator) == pytest.approx(fci_energies(h2()))
    estimator = WatchedEstimator(faults=dict.fromkeys(range(2, 99), error))
    with pytest.raises(JobError, match="failed 3 times.*checkpoint="):
        energy(estimator=estimator)
    assert len(estimator.calls) == 4


@pytest.mark.parametrize(
    "error",
    [
        runtime.RuntimeJobMaxTimeoutError("x"),
        runtime.RuntimeInvalidStateError("x"),
        ValueError("x"),
    ],
)
def test_other_failures_are_not(error):
    estimator = WatchedEstimator(faults={1: error})
    with pytest.raises(JobError, match=type(error).__name__):
        energy(estimator=estimator)
    assert len(estimator.calls) == 1


@pytest.mark.parametrize(
    ("error", "extra_jobs"),
    [(runtime.RuntimeJobTimeoutError("x"), 0), (runtime.RuntimeJobFailureError("x"), 1)],
)
def test_only_a_dead_job_is_sent_again(error, extra_jobs):
    plain, troubled = {}, {}
    assert energy(estimator=Remote(plain)) == energy(estimator=Remote(troubled, {2: error}))
    assert energy(estimator=Remote({})) == pytest.approx(fci_energies(h2()))
    assert len(troubled) == len(plain) + extra_jobs


@pytest.mark.parametrize("wait", [1, 3, 5])
def test_a_job_in_flight_is_fetched_by_its_id(wait, tmp_path):
    plain, submitted, path = {}, {}, tmp_path / "run.json"
    expected = energy(estimator=Remote(plain))
    with pytest.raises(KeyboardInterrupt):
        energy(estimator=Remote(submitted, {wait: KeyboardInterrupt()}), checkpoint=path)
    assert energy(estimator=Remote(submitted), checkpoint=path) == pytest.approx(
        expected, abs=1e-12
    )
    assert len(submitted) == len(plain)


def test_a_later_release_names_the_job_that_it_leaves_queued(tmp_path, monkeypatch):
    submitted, path = {}, tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt):
        energy(estimator=Remote(submitted, {2: KeyboardInterrupt()}), checkpoint=path)
    queued = entries(path)[-1]["job_id"]
    monkeypatch.setattr(secant, "TUNING", replace(secant.TUNING, first_radius=0.02))
    result = solve(h2(), estimator=Remote(submitted), checkpoint=path).raw_result
    assert result.total_energy == pytest.approx(fci_energies(h2()))
    assert result.message.endswith(f"can be cancelled: {queued}.")


@pytest.mark.parametrize("method", ["pqe", "spqe"])
def test_a_run_resumes_from_any_job(method, tmp_path):
    def run(estimator_faults=None, sampler_faults=None, checkpoint=None):
        estimator = WatchedEstimator(faults=estimator_faults)
        sampler = WatchedSampler(faults=sampler_faults)
        options = {"sampler": sampler, "omega": 0.1} if method == "spqe" else {}
        try:
            found = energy(method=method, estimator=estimator, checkpoint=checkpoint, **options)
        except (JobError, KeyboardInterrupt):
            found = None
        return found, estimator.finished, sampler.finished

    expected, estimates, samples = run()
    assert expected == pytest.approx(fci_energies(h2()))
    faults = [({k + 1: KeyboardInterrupt()}, None) for k in range(estimates)]
    faults += [(None, {k + 1: RuntimeError()}) for k in range(samples)]
    for number, fault in enumerate(faults):
        path = tmp_path / f"{number}.json"
        first, second = run(*fault, checkpoint=path), run(checkpoint=path)
        assert first[0] is None and second[0] == pytest.approx(expected, abs=1e-12)
        assert (first[1] + second[1], first[2] + second[2]) == (estimates, samples)


def entries(path):
    return json.loads(path.read_text())["content"]["runs"][""]["entries"]


def test_a_killed_process_resumes_to_the_same_noisy_answer(tmp_path):
    path = tmp_path / "run.json"
    script = (
        "import os, sys; from qiskit_pqe import solve; from tests.molecules import h2;"
        "from tests.primitives import noisy_estimator;"
        "solve(h2(), estimator=noisy_estimator(7), precision=1e-4, checkpoint=sys.argv[1],"
        " callback=lambda count, *_: count == 3 and os.kill(os.getpid(), 9))"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -9
    assert len(entries(path)) == 2
    resumed = energy(estimator=noisy_estimator(7), precision=1e-4, checkpoint=path)
    assert resumed == pytest.approx(energy(estimator=noisy_estimator(7), precision=1e-4), abs=1e-10)


def test_a_larger_budget_goes_on_from_the_smaller(tmp_path):
    path, whole, rest = tmp_path / "run.json", WatchedEstimator(), WatchedEstimator()
    with pytest.warns(ConvergenceWarning, match="budget"):
        energy(estimator=EstimatorV2(), max_circuits=12, checkpoint=path)
    assert energy(estimator=rest, checkpoint=path) == pytest.approx(
        energy(estimator=whole), abs=1e-12
    )
    assert rest.finished == whole.finished - 2


def test_the_exact_simulator_resumes_too(tmp_path):
    def interrupt(count, *_):
        if count == 9:
            raise KeyboardInterrupt

    path = tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt):
        solve(h4(), "spqe", checkpoint=path, callback=interrupt)
    assert len(entries(path)) == 9
    resumed, whole = (solve(h4(), "spqe", checkpoint=p).raw_result for p in (path, None))
    assert resumed.history == whole.history
    assert len(entries(path)) == whole.residual_evals


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace('"evs": [-0.', '"evs": [-1.', 1), "checksum"),
        (lambda text: "[]", "not a qiskit-pqe checkpoint"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "Upgrade"),
    ],
)
def test_a_damaged_checkpoint_is_named_and_kept(damage, cause, tmp_path):
    path, estimator = tmp_path / "run.json", WatchedEstimator()
    path.write_text(damaged := damage((FIXTURES / "checkpoint-v1.json").read_text()))
    with pytest.raises(CheckpointError, match=cause):
        energy(estimator=estimator, checkpoint=path)
    assert path.read_text() == damaged and not estimator.calls


@pytest.mark.parametrize(
    ("distance", "options"),
    [(0.7351, {}), (0.735, {"excitations": "s"}), (0.735, {"method": "spqe", "sampler": "exact"})],
)
def test_a_different_problem_is_refused(distance, options, tmp_path):
    path = tmp_path / "run.json"
    path.write_text(stored := (FIXTURES / "checkpoint-v1.json").read_text())
    with pytest.raises(CheckpointError, match="different problem"):
        solve(h2(distance), estimator=EstimatorV2(), checkpoint=path, **options)
    assert path.read_text() == stored


def test_a_stored_checkpoint_of_version_1_needs_no_job(tmp_path):
    path, estimator = tmp_path / "run.json", WatchedEstimator()
    path.write_text((FIXTURES / "checkpoint-v1.json").read_text())
    found = energy(estimator=estimator, optimizer=DIIS(), checkpoint=path)
    assert found == pytest.approx(fci_energies(h2())) and not estimator.calls


def test_an_unwritable_checkpoint_fails_before_any_job(tmp_path):
    estimator = WatchedEstimator()
    with pytest.raises(OSError, match="Cannot write the checkpoint"):
        energy(estimator=estimator, checkpoint=tmp_path / "missing" / "run.json")
    assert not estimator.calls


def test_threads_give_the_serial_result():
    options = {"estimator": EstimatorV2(), "sampler": SamplerV2(seed=1), "omega": 0.1, "tol": 1e-2}
    with ThreadPoolExecutor(2) as executor:
        spread = solve(h4(), "spqe", executor=executor, **options).raw_result
    serial = solve(h4(), "spqe", **options).raw_result
    assert spread.excitations == serial.excitations
    assert spread.eigenvalue == pytest.approx(serial.eigenvalue, abs=1e-12)
    assert serial.total_energy == pytest.approx(fci_energies(h4()), abs=0.01)
