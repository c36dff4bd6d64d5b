"""The one description of a run."""

import inspect
import pickle
from dataclasses import FrozenInstanceError, replace

import pytest
from qiskit_aer.primitives import EstimatorV2, SamplerV2

from qiskit_pqe import PQE, SPQE, estimate_cost, scan, solve
from qiskit_pqe.solvers.options import RunOptions
from tests.molecules import h2, qubit_problem

DEFAULTS = RunOptions.keywords()
#: What a solver is told by its class and its circuit.
NOT_OF_SOLVERS = {"method", "mapper", "excitations", "num_particles", "occupied", "search"}
NOT_OF_SOLVERS |= {"qubit_excitations", "aux_operators", "states", "spin_sq"}


@pytest.mark.parametrize("entry_points", [[solve], [scan], [estimate_cost], [PQE, SPQE]])
def test_every_option_is_spelt_out_with_its_default(entry_points):
    parameters = [p for each in entry_points for p in inspect.signature(each).parameters.values()]
    wanted = DEFAULTS.keys() - (NOT_OF_SOLVERS if PQE in entry_points else set())
    assert wanted <= {parameter.name for parameter in parameters}
    for parameter in parameters:
        assert parameter.kind != parameter.VAR_KEYWORD
        assert parameter.default == DEFAULTS.get(parameter.name, parameter.default)


def test_defaults_read_as_numbers_and_names():
    for solver in (SPQE(), SPQE(sampler=SamplerV2(), accuracy=1e-3)):
        assert (solver.tol, solver.omega, solver.measurement) == (1e-5, 0.01, "three-point")


@pytest.mark.parametrize(
    ("keywords", "stored"),
    [
        ({"tol": 1e-5, "omega": 0.01, "measurement": "three-point"}, {}),
        ({"accuracy": 0.1}, {"accuracy": 0.1}),
        ({"accuracy": 0.1, "tol": 1e-5}, {"accuracy": 0.1, "tol": 1e-5}),
        ({"growth": "paper", "maxiter": 3}, {"growth": "paper"}),
        ({"accuracy": 0.1, "sampler": SamplerV2()}, {"accuracy": 0.1, "measurement": "grouped"}),
    ],
)
def test_fingerprints_are_those_of_stored_checkpoints(keywords, stored):
    options = RunOptions(method="spqe", **keywords)
    for each in (options, replace(options, max_shots=5, seeded=True)):
        assert each.fingerprint() == {"method": "spqe", **stored}


def test_looking_at_a_solver_does_not_change_it():
    operator, ansatz = qubit_problem(h2())
    solver = PQE(None, ansatz)
    before = dict(vars(solver))
    inspect.getmembers(solver)
    assert vars(solver) == before
    solver.ansatz = ansatz
    assert solver.ansatz is ansatz and solver.estimator is None
    assert not solver.compute_minimum_eigenvalue(operator).on_primitives


def test_attributes_are_assignable_and_the_description_is_not():
    solver = PQE(accuracy=1e-3)
    assert (solver.tol, solver.options().tol) == (1e-5, 1e-3)
    assert pickle.loads(pickle.dumps(solver)).options().tol == 1e-3
    solver.tol = 1e-5
    assert solver.options().tol == 1e-5
    with pytest.raises(FrozenInstanceError):
        solver.options().tol = 1.0
    solver.maxiter = 0
    with pytest.raises(ValueError, match="maxiter must be"):
        solver.options()


def test_accuracy_chooses_the_defaults():
    assert SPQE(accuracy=1e-3).options().growth == "fast"
    assert SPQE(accuracy=1e-3, omega=0.01).options().growth == "paper"
    assert PQE(sampler=SamplerV2(), accuracy=1e-3).options().measurement == "grouped"
    assert PQE(sampler=SamplerV2()).options().primitive is None
    assert PQE(EstimatorV2(), accuracy=1e-3).options().measurement == "three-point"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"measurement": "grouped"}, "Pass sampler="),
        ({"measurement": "grouped", "sampler": "exact"}, "Pass sampler="),
        ({"measurement": "grouped", "sampler": SamplerV2(), "estimator": EstimatorV2()}, "alone"),
        ({"mitigation": "reference"}, "exact simulator has none"),
        ({"mitigation": "zne"}, "must be one of"),
        (
            {"mitigation": "reference", "measurement": "interference", "sampler": SamplerV2()},
            "too deep",
        ),
        ({"accuracy": 0}, "accuracy must be a positive"),
        ({"accuracy": float("nan")}, "accuracy must be a positive"),
        ({"correction_rank": 2}, "Pass correction="),
    ],
)
def test_what_does_not_fit_together_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(h2(), **options)


def test_an_option_that_nothing_uses_is_named():
    with pytest.warns(UserWarning, match="no use for precision, dt"):
        solve(h2(), precision=0.01, dt=0.1)
