"""A real Dask cluster, on loopback."""

import os
from functools import partial

import numpy as np
import pytest
from distributed import Client, LocalCluster
from qiskit_aer.primitives import EstimatorV2

from qiskit_pqe import scan, solve
from tests.molecules import h4


@pytest.fixture(scope="module")
def executor():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client.get_executor(pure=False)


def die_once(marker):
    """Kill this worker if it is the first to get here."""
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return
    os.kill(os.getpid(), 9)


class FatalEstimator(EstimatorV2):
    def run(self, pubs, **options):
        die_once(self.marker)
        return super().run(pubs, **options)


def fatal_h4(marker, distance):
    if distance > 1.1:
        die_once(marker)
    return h4(distance)


def test_circuits_and_scans_survive_a_killed_worker(executor, tmp_path):
    estimator = FatalEstimator()
    estimator.marker = tmp_path / "circuits"
    spread = solve(h4(), estimator=estimator, executor=executor, tol=1e-3).raw_result
    serial = solve(h4(), estimator=EstimatorV2(), tol=1e-3).raw_result
    assert estimator.marker.exists()
    np.testing.assert_allclose(spread.optimal_point, serial.optimal_point, atol=1e-12)

    points, marker = [0.8, 1.0, 1.2, 1.4], tmp_path / "scan"
    curve = scan(partial(fatal_h4, marker), points, executor=executor)
    assert marker.exists() and curve.converged
    cold, warm = (scan(h4, points, warm_start=warm).total_energies for warm in (False, True))
    np.testing.assert_allclose(curve.total_energies, cold, rtol=0, atol=1e-11)
    np.testing.assert_allclose(curve.total_energies, warm, rtol=0, atol=1e-7)
