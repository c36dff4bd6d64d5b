"""How rows and shots are cut into jobs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import StatevectorSampler

from qiskit_pqe.engines.budget import Budget, Spend
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.primitives.jobs.packing import MAX_JOBS, JobPacker, fill_jobs
from qiskit_pqe.engines.primitives.jobs.runner import JobRunner

PAIRS = st.tuples(st.integers(1, 20), st.integers(1, 20))


@given(st.lists(PAIRS, max_size=30), PAIRS)
def test_jobs_hold_every_item_once_and_are_full(sizes, limits):
    jobs = [sizes[job] for job in fill_jobs(sizes, limits)]
    assert [size for job in jobs for size in job] == sizes
    for job, following in zip(jobs, [*jobs[1:], None], strict=False):
        load = np.sum(job, axis=0)
        assert len(job) == 1 or (load <= limits).all()
        assert following is None or (load + following[0] > limits).any()


def test_an_absurd_measurement_is_refused_and_not_booked():
    packer = JobPacker(JobRunner(StatevectorSampler(), Checkpoint(), None), budget := Budget())
    packer.book(Spend(MAX_JOBS, 3, 1000))
    with pytest.raises(ValueError, match="over the limit of 10,000 jobs.*accuracy="):
        packer.book(Spend(MAX_JOBS + 1, 3, 1000))
    assert (budget.circuits, budget.shots) == (3, 1000)
