"""A scan pays for no job twice, and keeps to its budget. The primitive itself counts the jobs."""

import json
import os
import re
import shutil
import uuid
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import PauliList
from qiskit_ibm_runtime import RuntimeJobFailureError

from qiskit_pqe import ConvergenceWarning, JobError, scan, solve
from qiskit_pqe.engines.budget import Budget, Spend
from qiskit_pqe.exceptions import CheckpointWarning
from qiskit_pqe.pubs import shots_for
from qiskit_pqe.workflows.scan.allowance import side_by_side
from tests.molecules import h2
from tests.primitives import WatchedEstimator

FIXTURES = Path(__file__).parents[1] / "fixtures"
POINTS = [0.7, 0.8, 2.4, 2.8]

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_pqe.ConvergenceWarning")


class Billing(BaseEstimatorV2):
    """Writes a file for each job. Its noise depends on the request alone, so runs can be compared.

    Args:
        folder: Where the files go.
        fault: Called with a job's exchange integral, and the jobs so far, before it is paid for.
        invalid: Whether every job fails its validation.
    """

    def __init__(self, folder, fault=None, invalid=False):
        self.folder, self.fault, self.invalid = folder, fault, invalid
        folder.mkdir(exist_ok=True)

    def run(self, pubs, *, precision=None):
        ((_, observables, rows),) = pubs
        terms = dict(pair for each in observables.ravel().tolist() for pair in each.items())
        # The exchange integral of H2 tells the points apart.
        size = round(abs(terms.get("XXYY", 0.0)), 6)
        if self.fault:
            self.fault(size, self.jobs())
        shots = len(rows) * len(PauliList(list(terms)).group_qubit_wise_commuting())
        shots *= shots_for(precision)
        request = [size, np.round(rows, 6).tolist(), precision]
        (draft := self.folder / f".{uuid.uuid4()}").write_text(json.dumps([request, shots]))
        draft.rename(self.folder / f"{draft.name[1:]}.job")
        if self.invalid:
            raise RuntimeJobFailureError("Unable to retrieve job result. Error code 1002; invalid")
        seed = int(1e3 * (size + np.abs(rows).sum()) / precision)
        return StatevectorEstimator(seed=np.random.default_rng(seed)).run(pubs, precision=precision)

    def jobs(self):
        return sorted(json.loads(path.read_text()) for path in self.folder.glob("*.job"))

    def shots(self):
        return sum(shots for _, shots in self.jobs())


class Stop:
    """Ends each stretched point at its third job: by killing the process, or else by an error."""

    def __init__(self, marker=None):
        self.marker = marker

    def __call__(self, size, jobs):
        if size > 0.06 and sum(request[0] == size for request, _ in jobs) >= 2:
            with suppress(FileExistsError):
                if self.marker is not None:
                    self.marker.touch(exist_ok=False)
                    os.kill(os.getpid(), 9)
            raise JobError("The service is gone.")


@pytest.fixture(scope="module")
def dask():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client.get_executor(pure=False)


@pytest.fixture(params=["processes", "dask"])
def workers(request):
    """Makes an executor. A pool of processes is of no use once one of them has been killed."""
    if request.param == "dask":
        return lambda: nullcontext(request.getfixturevalue("dask"))
    context = get_context("forkserver")
    context.set_forkserver_preload([__name__])
    return lambda: ProcessPoolExecutor(1, context)


def curve(estimator, executor=None, points=POINTS, **options):
    options = {"estimator": estimator, "accuracy": 0.004, "executor": executor} | options
    return scan(h2, points, **options)


@pytest.fixture(scope="module")
def tight_budget(tmp_path_factory):
    """Equal shares of it are enough for the cheapest point, but not for the dearest."""
    free = curve(Billing(tmp_path_factory.mktemp("free")), warm_start=False)
    shots = [result.shots for result in free.results]
    return len(POINTS) * (3 * min(shots) + max(shots)) // 4


def test_a_killed_scan_keeps_its_shares_and_repeats_no_job(workers, tight_budget, tmp_path):
    options = {"max_shots": tight_budget, "checkpoint": tmp_path / "scan.json"}
    with workers() as executor:
        whole = curve(plain := Billing(tmp_path / "plain"), executor, max_shots=tight_budget)
        curve(killed := Billing(tmp_path / "bill", Stop(tmp_path / "killed")), executor, **options)
    assert (tmp_path / "killed").exists() and 0 < killed.shots() < plain.shots()
    # Some points have left part of their share, and others would have had a use for it.
    assert {"budget" in result.message for result in whole.results} == {True, False}
    with workers() as executor:
        resumed = curve(bill := Billing(tmp_path / "bill"), executor, **options)
    assert bill.jobs() == plain.jobs() and bill.shots() <= options["max_shots"]
    np.testing.assert_allclose(resumed.total_energies, whole.total_energies, rtol=0, atol=1e-9)


def test_a_scan_that_leaves_its_workers_counts_what_they_spent(dask, tight_budget, tmp_path):
    options = {"max_shots": tight_budget, "checkpoint": tmp_path / "scan.json"}
    curve(bill := Billing(tmp_path / "bill"), dask, **options)
    for executor in (None, dask):
        curve(bill, executor, **options)
        assert bill.shots() <= options["max_shots"]


def test_a_job_that_fails_validation_is_sent_once(workers, tmp_path):
    with workers() as executor:
        with pytest.raises(JobError, match="1002"):
            curve(bill := Billing(tmp_path / "scan", invalid=True), executor)
        assert len(bill.jobs()) == len(POINTS)
        with pytest.raises(JobError, match="1002"):
            bill = Billing(tmp_path / "run", invalid=True)
            solve(h2(), estimator=bill, accuracy=0.004, executor=executor)
        assert len(bill.jobs()) == 1


@pytest.mark.parametrize("limit", [100, 30_000])
def test_a_scan_that_is_cut_short_names_a_budget_that_finishes_it(workers, limit, tmp_path):
    bill, options = Billing(tmp_path / "bill"), {"checkpoint": tmp_path / "scan.json"}
    options["points"] = [0.6, 0.9, 1.2]
    with workers() as executor:
        for where in (executor, None):
            with (
                pytest.raises((ConvergenceWarning, ValueError), match="whole scan") as caught,
                only("The scan"),
            ):
                curve(bill, where, max_shots=limit, **options)
            assert bill.shots() <= limit
        limit = advised(str(caught.value))
        assert curve(bill, executor, max_shots=limit, **options).converged
    assert bill.shots() <= limit


def test_a_run_that_cannot_afford_an_iteration_says_what_it_needs(tmp_path):
    options = {"estimator": (bill := Billing(tmp_path)), "accuracy": 0.004}
    result = solve(h2(), max_shots=1000, **options).raw_result
    assert not bill.jobs() and re.search(r"next measurement takes [\d,]+ shots", result.warnings[0])
    assert solve(h2(), max_shots=advised(result.message), **options).raw_result.converged


@contextmanager
def only(start):
    """Raise the warning that starts so."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", start)
        yield


def advised(text):
    return int(re.search(r"max_shots to about ([\d,]+\d)", text)[1].replace(",", ""))


def test_a_scan_of_version_1_keeps_its_budget_for_each_point(workers, tmp_path):
    for file in FIXTURES.glob("scan-jobs-v1.json*"):
        shutil.copy(file, tmp_path)
    points, options = [0.7, 3.5, 0.8, 0.9, 1.0], {"checkpoint": tmp_path / "scan-jobs-v1.json"}
    options |= {"max_circuits": 40}
    with pytest.warns(CheckpointWarning):
        scan(h2, points[:3], estimator=WatchedEstimator(), **options)
    # The file is of version 3 now, and still remembers.
    with workers() as executor:
        found = scan(h2, points, estimator=WatchedEstimator(), executor=executor, **options)
    spent = [result.circuit_evals for result in found.results]
    assert max(spent) <= 40 < sum(spent) and all(r.converged for r in found.results[2:])


@given(
    st.integers(0, 500), st.lists(st.integers(0, 300), min_size=1, max_size=6), st.integers(0, 99)
)
def test_shares_never_exceed_what_is_left(charged, begun, spare):
    budget = Budget(max_shots=charged + sum(begun) + spare, shots=charged)
    shares = side_by_side(budget, {k: Spend(shots=n) for k, n in enumerate(begun)}, len(begun) + 1)
    assert sum(share.max_shots for share in shares.values()) <= budget.max_shots - charged
    assert all(shares[k].max_shots >= spent for k, spent in enumerate(begun))
