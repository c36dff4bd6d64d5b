"""The one description of a run."""

import inspect
import pickle
from dataclasses import FrozenInstanceError, fields

import pytest
from qiskit_aer.primitives import EstimatorV2, SamplerV2

from qiskit_pqe import PQE, SPQE, estimate_cost, scan, solve
from qiskit_pqe.solvers.options import RunOptions
from tests.molecules import h2

DEFAULTS = {entry.name: entry.default for entry in fields(RunOptions) if entry.name != "method"}


@pytest.mark.parametrize("entry_point", [solve, scan, estimate_cost, SPQE])
def test_every_option_is_spelt_out_with_its_default(entry_point):
    parameters = inspect.signature(entry_point).parameters
    for name, default in DEFAULTS.items():
        assert (type(parameters[name].default), parameters[name].default) == (
            type(default),
            default,
        )
    assert all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values())


def test_attributes_are_assignable_and_the_description_is_not():
    solver = PQE(accuracy=1e-3)
    assert (solver.tol, solver.options().residual_tol) == (1e-5, 1e-3)
    assert pickle.loads(pickle.dumps(solver)).options().residual_tol == 1e-3
    solver.tol = 1e-5
    assert solver.options().residual_tol == 1e-5
    with pytest.raises(FrozenInstanceError):
        solver.options().tol = 1.0
    solver.maxiter = 0
    with pytest.raises(ValueError, match="maxiter must be"):
        solver.options()


def test_accuracy_chooses_the_defaults():
    assert SPQE(accuracy=1e-3).options().growth_rule == "fast"
    assert SPQE(accuracy=1e-3, omega=0.01).options().growth_rule == "paper"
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
