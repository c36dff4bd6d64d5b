"""A fault at any step of a job's life loses nothing, and nothing is paid for twice."""

import json
import subprocess
import sys
from functools import cache

import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import exceptions as runtime
from qiskit_nature.second_q.mappers import ParityMapper

from qiskit_pqe import PQE, JobError
from qiskit_pqe.engines import checkpoint
from qiskit_pqe.engines.primitives.jobs import limits
from qiskit_pqe.engines.primitives.jobs import runner as jobs
from tests.engines.primitives.cloud import Cloud, CloudEstimator, http
from tests.molecules import fci_energies, h2, qubit_problem

REDUCED = ParityMapper((1, 1))
GARBLED = json.JSONDecodeError("Expecting value", "<html>", 0)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    monkeypatch.setattr(jobs.time, "sleep", (taken := []).append)
    return taken


@cache
def problem():
    return qubit_problem(h2(), REDUCED)


def energy(cloud, path=None):
    """Its final energy is four jobs, which queue side by side."""
    solver = PQE(CloudEstimator(cloud), problem()[1], precision=0.085, checkpoint=path)
    return solver.compute_minimum_eigenvalue(problem()[0]).eigenvalue


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    cloud = Cloud(tmp_path_factory.mktemp("plain"))
    found = energy(cloud)
    assert found + h2().nuclear_repulsion_energy == pytest.approx(fci_energies(h2()), abs=2e-3)
    return pytest.approx(found, abs=1e-12), len(cloud.received)


def lasting(step, first, error):
    return {(step, n): error for n in range(first, 999)}


@pytest.mark.parametrize("step", ["send", "reply", "poll"])
@pytest.mark.parametrize(
    "error", [http(401), http(503), GARBLED, KeyboardInterrupt()], ids=["401", "503", "json", "^C"]
)
@pytest.mark.parametrize("from_end", [0, 2, 4])
def test_a_run_resumes_after_a_lasting_fault(step, error, from_end, plain, tmp_path):
    path, first = tmp_path / "run.json", plain[1] - from_end
    faults = lasting(step, first, error) | lasting("find", 1, error)
    with pytest.raises((JobError, KeyboardInterrupt)):
        energy(Cloud(tmp_path / "cloud", faults), path)
    if step == "poll":
        with pytest.raises((JobError, KeyboardInterrupt)):
            energy(Cloud(tmp_path / "cloud", lasting("fetch", 1, error)), path)
    cloud = Cloud(tmp_path / "cloud")
    assert (energy(cloud, path), len(cloud.received)) == plain
    assert sorted(item.name for item in tmp_path.iterdir()) == ["cloud", "run.json"]


def test_a_run_resumes_after_any_write_fails(plain, tmp_path, monkeypatch):
    write = checkpoint.write_document
    for room in range(3 * plain[1] + 1):
        left = iter(range(room))

        def until_full(*arguments, left=left):
            if next(left, None) is None:
                raise OSError(28, "No space left on device")
            write(*arguments)

        path, cloud = tmp_path / f"{room}.json", Cloud(tmp_path / str(room))
        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(checkpoint, "write_document", until_full)
            energy(cloud, path)
        assert (energy(cloud, path), len(cloud.received)) == plain


def test_a_process_killed_before_it_learns_an_id(plain, tmp_path):
    script = (
        "import os, sys; from tests.engines.primitives.test_faults import Cloud, energy;"
        f"kill = {{('reply', {plain[1] - 1}): lambda: os.kill(os.getpid(), 9)}};"
        "energy(Cloud(sys.argv[1] + '/cloud', kill), sys.argv[1] + '/run.json')"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == -9
    (tmp_path / ".run.json.123.part").write_text("{")
    cloud = Cloud(tmp_path / "cloud")
    assert (energy(cloud, tmp_path / "run.json"), len(cloud.received)) == plain
    assert sorted(item.name for item in tmp_path.iterdir()) == ["cloud", "run.json"]


@pytest.mark.parametrize("step", ["send", "poll"])
def test_an_outage_of_half_an_hour_is_waited_out(step, plain, pauses, tmp_path):
    cloud = Cloud(tmp_path, {(step, n): http(503) for n in range(2, 42)})
    assert (energy(cloud), len(cloud.received)) == plain
    assert sum(pauses) > 1800 and max(pauses) == 60


def test_a_lost_reply_sends_no_second_job(plain, tmp_path):
    cloud = Cloud(tmp_path, {("reply", 2): ConnectionError()})
    assert (energy(cloud), len(cloud.received)) == plain
    tags = [job["tags"] for job in cloud.received.values()]
    assert all(own[:2] == ["mine", "qiskit-pqe"] for own in tags)
    assert len({own[2] for own in tags}) == len(tags)


def test_an_invalid_job_is_sent_once(plain, tmp_path):
    cloud = Cloud(tmp_path / "a", lasting("send", plain[1] - 3, http(400)))
    with pytest.raises(JobError, match="400"):
        energy(cloud)
    assert cloud.calls["send"] == plain[1] - 3
    for code in ("1002", "1517", "1520"):
        text = f"Unable to retrieve job result. Error code {code}; invalid"
        cloud = Cloud(tmp_path / code, lasting("poll", 1, runtime.RuntimeJobFailureError(text)))
        with pytest.raises(JobError, match=code):
            energy(cloud)
        assert len(cloud.received) == 1


def test_queued_jobs_are_named(plain, tmp_path, caplog):
    queued = ", ".join(f"job{n:03}" for n in range(plain[1] - 3, plain[1]))
    path = tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt):
        energy(Cloud(tmp_path / "cloud", {("poll", plain[1] - 2): KeyboardInterrupt()}), path)
    with pytest.raises(JobError) as caught:
        energy(Cloud(tmp_path / "cloud", lasting("poll", 1, http(401))), path)
    for text in (caplog.messages[0], caught.value.message):
        assert f": {queued}." in text and ".cancel()" in text and "run again to resume" in text


def test_a_job_cancelled_between_runs_is_sent_again(plain, tmp_path):
    path = tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt):
        energy(Cloud(tmp_path / "cloud", {("poll", 1): KeyboardInterrupt()}), path)
    cloud = Cloud(tmp_path / "cloud", {("poll", 1): runtime.RuntimeInvalidStateError("cancelled")})
    assert (energy(cloud, path), len(cloud.received) - 1) == plain


def test_another_account_gets_a_warning_before_it_pays(plain, tmp_path):
    path, other = tmp_path / "run.json", Cloud(tmp_path / "other")
    with pytest.raises(KeyboardInterrupt):
        energy(Cloud(tmp_path / "cloud", {("poll", 1): KeyboardInterrupt()}), path)
    with pytest.raises(JobError, match="account"):
        energy(other, path)
    assert not other.received
    assert (energy(other, path), len(other.received)) == plain


def test_a_job_with_too_many_instructions_is_not_sent(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_INSTRUCTIONS", 21)
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.cz(0, 1)
    limits.check_instructions([circuit], folds=3)
    with pytest.raises(ValueError, match="28 control instructions"):
        limits.check_instructions([circuit] * 4)
    monkeypatch.setattr(limits, "MAX_INSTRUCTIONS", 3)
    with pytest.raises(ValueError, match="control instructions"):
        energy(cloud := Cloud(tmp_path))
    assert not cloud.received
