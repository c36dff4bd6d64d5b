"""The classical Jacobian, against the exact simulator and against sampled noise."""

import numpy as np
import pytest

from benchmarks.model import Model
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.updates.jacobian import Jacobian, jacobian_diagonal
from tests.molecules import molecule

PROBLEM = molecule("H 0 0 0; H 0 0 1.2; H 0 0 2.4; H 0 0 3.6", "sto3g")


@pytest.fixture(scope="module")
def solved():
    model = Model(PROBLEM)
    root = model.solve(None, tol=1e-9, maxiter=100)[0].amplitudes
    integrals = from_nature(PROBLEM.hamiltonian.electronic_integrals)
    matrix = Hamiltonian(integrals, model.reference).matrix(model.excitations)
    diagonal = jacobian_diagonal(model.denominators, model.reference_gaps)
    return model, root, Jacobian.at(root, matrix, diagonal, lowest=True)


@pytest.mark.parametrize("seed", range(3))
def test_residuals_tell_how_far_the_energy_is_above_the_root(solved, seed):
    model, root, jacobian = solved
    point = root + np.random.default_rng(seed).normal(0, 0.02, len(root))
    residuals = model.engine.evaluate(model.excitations, point).residuals
    distance = jacobian.distance(residuals, 0 * residuals)
    assert distance.mean == pytest.approx(model.energy(point) - model.energy(root), rel=0.3)
    assert 0 < jacobian.stiffened().distance(residuals, 0 * residuals).mean <= distance.mean


def test_noise_is_taken_out_of_a_distance_and_its_error_is_stated(solved):
    _, root, jacobian = solved
    rng, stds = np.random.default_rng(0), np.full(len(root), 0.005)
    residuals = rng.normal(0, 0.01, len(root))
    means, errors = np.transpose(
        [jacobian.distance(rng.normal(residuals, stds), stds) for _ in range(2000)]
    )
    assert means.mean() == pytest.approx(jacobian.distance(residuals, 0 * stds).mean, rel=0.05)
    assert errors.mean() == pytest.approx(means.std(), rel=0.15)
