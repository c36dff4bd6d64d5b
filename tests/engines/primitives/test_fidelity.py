"""A circuit that noise drowns ends its run early, and what was paid for is kept."""

import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_pqe import ConvergenceWarning, JobError, RehearsalSampler, solve
from tests.molecules import MAPPERS, h2, h4


def test_a_round_of_sampling_is_not_paid_for_after_a_hopeless_trial():
    options = {"mapper": MAPPERS["tapered-parity"](h4()), "trotter_steps": 2}
    sampler = RehearsalSampler(FakeManilaV2(), seed=1)
    with pytest.raises(JobError, match="too noisy.*sampler='exact'") as caught:
        solve(h4(), "spqe", sampler=sampler, **options)
    assert caught.value.shots == 4000


def test_interference_that_grows_too_deep_returns_what_the_run_has():
    sampler = RehearsalSampler(FakeManilaV2(), seed=1)
    options = {"measurement": "interference", "trotter_steps": 2, "shots": 40_000}
    with pytest.warns(ConvergenceWarning, match="too deep.*measurement='grouped'"):
        result = solve(h2(), "spqe", sampler=sampler, **options).raw_result
    assert result.termination == "too_noisy" and result.shots > 0
