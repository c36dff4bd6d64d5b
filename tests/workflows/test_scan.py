from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from qiskit_nature.second_q.operators import ElectronicIntegrals
from qiskit_nature.second_q.problems import ElectronicBasis
from qiskit_nature.second_q.transformers import BasisTransformer

from qiskit_pqe import CheckpointError, ConvergenceWarning, JobError, ScanResult, scan, solve
from tests.molecules import fci_energies, h2, h4
from tests.primitives import WatchedEstimator

FIXTURES = Path(__file__).parents[1] / "fixtures"
POINTS = [1.0, 1.05, 1.1, 1.15]


def scrambled_h4(distance):
    """H4 with its orbitals in a random order and of random sign."""
    rng = np.random.default_rng(round(100 * distance))
    orbitals = np.eye(4)[:, [*rng.permutation(2), *rng.permutation(2) + 2]] * rng.choice([-1, 1], 4)
    coefficients = ElectronicIntegrals.from_raw_integrals(orbitals, validate=False)
    problem = BasisTransformer(ElectronicBasis.MO, ElectronicBasis.MO, coefficients).transform(
        h4(distance)
    )
    problem.hamiltonian.constants.update(h4(distance).hamiltonian.constants)
    return problem


@pytest.mark.parametrize("build", [h4, scrambled_h4])
def test_warm_starts_begin_near_the_answer(build):
    warm, cold = (scan(build, POINTS, excitations="full", warm_start=w) for w in (True, False))
    np.testing.assert_allclose(
        warm.total_energies, [fci_energies(h4(r)) for r in POINTS], atol=1e-8
    )
    for started, afresh in zip(warm.results[1:], cold.results[1:], strict=True):
        assert started.history[0].residual_norm < 0.15 * afresh.history[0].residual_norm
        assert started.residual_evals <= afresh.residual_evals


def test_spqe_does_not_depend_on_the_direction():
    forth, back = (scan(h4, points, "spqe", omega=0.03) for points in (POINTS, POINTS[::-1]))
    np.testing.assert_allclose(forth.total_energies, back.total_energies[::-1], atol=1e-6)
    np.testing.assert_allclose(
        forth.total_energies, [fci_energies(h4(r)) for r in POINTS], atol=1e-3
    )


@pytest.mark.parametrize("parallel", [False, True])
def test_a_failed_point_loses_nothing_and_is_retried(parallel, tmp_path):
    def flawed(distance):
        if distance == 1.1:
            raise RuntimeError("no SCF")
        return h4(distance)

    path, counts = tmp_path / "scan.json", []
    with ThreadPoolExecutor(2) as pool, pytest.warns(ConvergenceWarning, match="at 1.1"):
        curve = scan(flawed, POINTS, checkpoint=path, executor=pool if parallel else None)
    assert curve.errors == [None, None, "RuntimeError: no SCF", None] and not curve.converged
    assert np.isnan(curve.total_energies).tolist() == [False, False, True, False]
    assert "failed: RuntimeError" in str(curve) and "no SCF" in curve._repr_html_()

    resumed = scan(h4, POINTS, checkpoint=path, callback=lambda count, *_: counts.append(count))
    assert counts.count(1) == 1
    expected = [solve(h4(r)).total_energies[0] for r in POINTS]
    np.testing.assert_allclose(resumed.total_energies, expected, atol=1e-7)
    np.testing.assert_allclose(expected, [fci_energies(h4(r)) for r in POINTS], atol=1e-3)


def test_an_interrupted_point_keeps_its_jobs(tmp_path):
    path, points = tmp_path / "scan.json", [0.7, 0.8]
    whole, rest = WatchedEstimator(), WatchedEstimator()
    scan(h2, points, estimator=whole)
    first = WatchedEstimator(faults={whole.finished - 4: KeyboardInterrupt()})
    with pytest.raises(KeyboardInterrupt):
        scan(h2, points, estimator=first, checkpoint=path)
    assert scan(h2, points, estimator=rest, checkpoint=path).converged
    assert first.finished + rest.finished == whole.finished
    assert list(tmp_path.iterdir()) == [path]


def test_a_stored_scan_checkpoint_resumes_and_refuses_another_scan(tmp_path):
    path = tmp_path / "scan.json"
    path.write_text(stored := (FIXTURES / "scan-checkpoint-v1.json").read_text())
    curve = scan(h2, [0.7, 0.8], checkpoint=path, callback=lambda *_: pytest.fail("solved again"))
    np.testing.assert_allclose(curve.total_energies, [fci_energies(h2(r)) for r in (0.7, 0.8)])
    for points, options in (([0.7, 0.9], {}), ([0.7, 0.8], {"method": "spqe"})):
        with pytest.raises(CheckpointError, match="different scan"):
            scan(h2, points, checkpoint=path, **options)
    assert path.read_text() == stored


def test_what_fails_everywhere_is_raised():
    with pytest.raises(ValueError, match="tol must be"):
        scan(h2, [0.7], tol=0)
    with pytest.raises(JobError):
        scan(h2, [0.7], estimator=WatchedEstimator(faults={1: ValueError()}))


def test_saving_and_loading(tmp_path):
    curve = ScanResult.load(FIXTURES / "scan-v1.json")
    assert curve.coordinates == [0.7, 0.8]
    np.testing.assert_allclose(curve.total_energies, [fci_energies(h2(r)) for r in (0.7, 0.8)])
    curve.save(tmp_path / "scan.json")
    assert ScanResult.load(tmp_path / "scan.json").to_dict() == curve.to_dict()
