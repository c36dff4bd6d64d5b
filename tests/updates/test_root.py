"""The root finders on small dense matrices, where NumPy knows the answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_pqe import DIIS
from qiskit_pqe.updates.equations import Evaluation, OutOfBudget
from qiskit_pqe.updates.root import find_root

UPDATES = pytest.mark.parametrize("update", [None, DIIS()])


class Dense:
    """One plane rotation between state 0 and each other state, which reaches any real vector."""

    def __init__(self, matrix, noise=0.0, seed=0, stated=1.0, budget=np.inf):
        self.matrix, self.noise, self.stated = np.array(matrix, float), noise, stated
        self.rng, self.budget = np.random.default_rng(seed), budget
        self.reference_energy = self.matrix[0, 0]
        self.reference_gaps = np.diag(self.matrix)[1:] - self.reference_energy
        self.denominators = -self.reference_gaps
        self.precisions, self.energies, self.gap_calls = [], [], 0

    def rotated(self, amplitudes):
        unitary = np.eye(len(self.matrix))
        for k, angle in enumerate(amplitudes, 1):
            cos, sin = np.cos(angle), np.sin(angle)
            unitary[[0, k]] = [[cos, -sin], [sin, cos]] @ unitary[[0, k]]
        return unitary.T @ self.matrix @ unitary

    def evaluate(self, amplitudes, precision):
        if len(self.energies) >= self.budget:
            raise OutOfBudget
        sigma = precision or self.noise
        column = self.rng.normal(self.rotated(amplitudes)[0], sigma)
        self.precisions.append(precision)
        self.energies.append(column[0])
        stds = np.full(len(amplitudes), sigma * self.stated)
        return Evaluation(amplitudes, column[0], column[1:], sigma * self.stated, stds)

    def gaps(self, amplitudes, indices, precision):
        self.gap_calls += 1
        diagonal = np.diag(self.rotated(amplitudes))
        return diagonal[1:][indices] - diagonal[0]

    def solve(self, start=None, **options):
        start = np.zeros(len(self.denominators)) if start is None else np.array(start)
        return find_root(self, start, **{"update": None, "tol": 1e-8, "maxiter": 300, **options})

    def error(self, root, level=0):
        return self.rotated(root.amplitudes)[0, 0] - np.linalg.eigvalsh(self.matrix)[level]


def ladder(size, coupling, seed=0):
    noise = np.random.default_rng(seed).normal(scale=coupling, size=(size, size))
    return np.diag(np.arange(size)) + np.triu(noise, 1) + np.triu(noise, 1).T


@given(
    st.integers(2, 12), st.floats(0.01, 0.4), st.integers(0, 999), st.sampled_from([1e-2, 1, 1e3])
)
def test_the_default_finds_the_lowest_eigenvalue_in_any_units(size, coupling, seed, unit):
    equations = Dense(unit * ladder(size, coupling, seed))
    root = equations.solve(tol=1e-8 * unit)
    assert root.status == "converged" and abs(equations.error(root)) < 1e-12 * unit


@UPDATES
def test_an_easy_case_pays_for_no_gaps(update):
    equations = Dense(ladder(8, 0.05))
    root = equations.solve(update=update)
    assert abs(equations.error(root)) < 1e-12 and root.notes == ()
    assert equations.gap_calls == 0 and len(equations.energies) < 10


def test_the_published_update_without_mixing_is_the_plain_step():
    equations = Dense(ladder(4, 0.1))
    equations.solve(update=DIIS(history=1), maxiter=3)
    point = np.zeros(3)
    for energy in equations.energies:
        column = equations.rotated(point)[0]
        assert energy == pytest.approx(column[0], abs=1e-14)
        point = point + column[1:] / equations.denominators


def test_an_excited_root_is_left_for_the_lower_one():
    equations = Dense([[0, 0.3], [0.3, 0]])
    root = equations.solve([np.pi / 4])
    assert root.status == "converged" and abs(equations.error(root)) < 1e-12
    assert "excited state" in root.notes[0].text and "went on to a lower one" in root.notes[0].text
    assert equations.solve([np.pi / 4], update=DIIS()).status == "excited_state"


def test_a_lower_state_with_no_coupling_is_found():
    equations = Dense(np.diag([0.0, 1.0, -1.0]))
    assert abs(equations.error(equations.solve())) < 1e-12


@UPDATES
def test_the_nearest_root_may_be_excited(update):
    equations = Dense(ladder(5, 0.05)[np.ix_(*[[2, 0, 1, 3, 4]] * 2)])
    root = equations.solve(update=update, lowest=False)
    assert root.status == "converged" and abs(equations.error(root, level=2)) < 1e-12


def test_equations_without_a_root_return_the_lowest_point():
    class Rootless(Dense):
        def evaluate(self, amplitudes, precision):
            found = super().evaluate(amplitudes, precision)
            return Evaluation(amplitudes, found.energy, found.residuals + 2, 0, np.zeros(1))

    equations = Rootless([[0, -0.3], [-0.3, 1]])
    root = equations.solve(maxiter=1000)
    assert root.status == "no_root" and len(equations.energies) < 1000
    assert root.best.energy == min(equations.energies)


@UPDATES
@pytest.mark.parametrize("stated", [1.0, 0.4])
def test_noise_is_not_amplified(update, stated):
    errors = []
    for seed in range(20):
        equations = Dense(ladder(10, 0.1), 1e-3, seed, stated)
        root = equations.solve(update=update)
        assert root.status == "noise_floor" and len(equations.energies) < 30
        errors.append(equations.error(root))
    # One exact Newton step on a noisy residual leaves Σ σ²/gap.
    assert np.mean(errors) < 2 * np.sum(1e-6 / equations.reference_gaps)


def test_a_residual_that_is_small_by_luck_is_not_convergence():
    equations = Dense(ladder(2, 0.1), 1e-3)
    assert {equations.solve(tol=9e-4).status for _ in range(20)} == {"noise_floor"}


def test_precision_only_tightens_and_ends_as_asked():
    equations = Dense(ladder(10, 0.1))
    assert equations.solve(precision=1e-6).status == "noise_floor"
    measured = equations.precisions[1:]
    assert measured == sorted(measured, reverse=True) and measured[-1] == 1e-6


@pytest.mark.parametrize("budget", [0, 2])
def test_a_spent_budget_keeps_the_best_point(budget):
    equations = Dense(ladder(5, 0.1), budget=budget)
    root = equations.solve()
    assert root.status == "budget"
    assert (root.best and root.best.energy) == min(equations.energies, default=None)


@pytest.mark.parametrize(("history", "error"), [(0, ValueError), (2.0, TypeError)])
def test_a_bad_history(history, error):
    with pytest.raises(error, match="history"):
        DIIS(history)
