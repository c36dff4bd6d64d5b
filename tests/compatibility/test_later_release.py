"""A release with other tuned constants goes on from a checkpoint, and repeats no iteration.

Jobs are counted at the primitives, and iterations at the callback.
"""

import shutil
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest

from qiskit_pqe import scan
from qiskit_pqe.engines.primitives import final_measurement, residual_sampling
from qiskit_pqe.engines.primitives.expectation import sampler
from qiskit_pqe.updates import schedule, secant
from tests.compatibility.calls import (
    FIXTURES,
    aer_estimator,
    aer_sampler,
    fake_sampler,
    parity,
    problem,
    solved,
    tapered,
    watched_jobs,
)

RETUNED = {
    sampler: {"prior_shots": 101},
    schedule: {"first_precision": 4, "norm_share": 0.12, "first_noise": 8, "final_share": 0.9},
    secant: {"first_radius": 0.02, "roughness": 0.03},
    final_measurement: {"aim": 0.9},
    residual_sampling: {"quiet_dt": 0.16},
}


@contextmanager
def later_release():
    with ExitStack() as stack:
        for module, changes in RETUNED.items():
            stack.enter_context(patch.object(module, "TUNING", replace(module.TUNING, **changes)))
        yield


@dataclass
class Seen:
    """The result of a call, its jobs, and each iteration as (number, energy, jobs before it)."""

    result: object = None
    jobs: list = field(default_factory=list)
    iterations: list = field(default_factory=list)

    @property
    def energies(self):
        return [energy for _, energy, _ in self.iterations]

    @property
    def shots(self):
        return round(sum(circuits * shots for circuits, shots in self.jobs))


def watch(call, path, *, iterations=None, jobs=None, **options):
    """Make a call, and cut it off after so many iterations or jobs."""
    seen = Seen()

    def callback(number, _, energy, __):
        seen.iterations.append((number, energy, len(seen.jobs)))
        if len(seen.iterations) == iterations:
            raise KeyboardInterrupt

    with watched_jobs(jobs) as seen.jobs, suppress(KeyboardInterrupt):
        seen.result = call(path, callback=callback, **options)
    return seen


def scanned(path, **options):
    names = {0.6: "heh+-short", 0.8: "heh+"}
    options |= {"mapper": parity, "estimator": aer_estimator(), "precision": 1e-4}
    return scan(lambda distance: problem(names[distance]), names, checkpoint=path, **options)


estimated = partial(solved, "heh+", estimator=aer_estimator, precision=1e-4)
grouped = partial(solved, "heh+", sampler=aer_sampler, accuracy=0.005)
selecting = partial(solved, "h3+", method="spqe", mapper=tapered)
SINGLE = {
    "estimator": estimated,
    "grouped": grouped,
    "mitigated": partial(grouped, sampler=fake_sampler, mitigation="reference"),
    "paper": partial(selecting, estimator=aer_estimator, sampler=lambda: "exact", precision=1e-4),
    "fast": partial(selecting, sampler=aer_sampler, growth="fast", accuracy=0.01),
    "compact": partial(selecting, sampler=aer_sampler, growth="compact", accuracy=0.01),
    "simulator": partial(solved, "h3"),
    "simulator-compact": partial(selecting, growth="compact", accuracy=1e-4),
}
SEVERAL = {
    "search": partial(solved, "h3-triangle", estimator=aer_estimator, precision=1e-4, search=True),
    "search_goes_on": partial(solved, "h3-excited", estimator=aer_estimator, precision=1e-4),
    "scan": scanned,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def energies(result):
    return [point.total_energy for point in getattr(result, "results", [result])]


@pytest.mark.parametrize("name", SINGLE | SEVERAL)
def test_no_finished_iteration_is_measured_again(name, tmp_path):
    call = (SINGLE | SEVERAL)[name]
    finished, cut = tmp_path / "finished.json", tmp_path / "cut.json"
    whole = watch(call, finished)
    first = watch(call, cut, iterations=len(whole.iterations) - 1)
    with later_release():
        again, rest = watch(call, finished), watch(call, cut)

    assert not again.jobs and energies(again.result) == energies(whole.result)
    assert set(again.energies) <= set(whole.energies)

    # Whatever is shown before the first new iteration comes from the file, and took no job.
    new = [row for row in rest.iterations if row[1] not in first.energies]
    assert new[0][0] == first.iterations[-1][0] + 1
    assert not any(jobs for _, energy, jobs in rest.iterations if energy in first.energies)
    assert rest.result.converged
    if name in SINGLE:
        history = [row.energy for row in rest.result.history]
        assert history == first.energies + [energy for _, energy, _ in new]
        assert sum(row.residual_evals for row in rest.result.rounds) in (0, len(history))
    accuracy = getattr(call, "keywords", {}).get("accuracy", 2e-4)
    assert energies(rest.result) == pytest.approx(energies(whole.result), abs=5 * accuracy)


def test_the_retuned_release_could_not_have_replayed(path):
    """The test above would pass in vain if the constants changed no request."""
    for call in (estimated, grouped, SINGLE["simulator"]):
        with later_release():
            later = watch(call, None, iterations=2)
        assert later.energies != watch(call, None, iterations=2).energies


def test_every_shot_is_counted_and_unused_ones_are_named(path):
    call = partial(grouped, initial_point="mp2")
    first = watch(call, path, maxiter=1)
    with later_release():
        rest = watch(call, path)
    assert rest.result.converged and rest.result.history[:1] == first.result.history
    assert rest.result.shots == first.shots + rest.shots
    (note,) = (remark for remark in rest.result.remarks if remark.code == "unused_jobs")
    final = Seen(jobs=first.jobs[first.iterations[-1][2] :])
    assert final.shots and f"{final.shots:,} shots" in note.text


def test_a_run_that_went_on_resumes_like_any_other(tmp_path):
    paths = [tmp_path / name for name in ("once.json", "twice.json")]
    watch(estimated, paths[0], iterations=2)
    shutil.copy(*paths)
    with later_release():
        once = watch(estimated, paths[0])
        parts = watch(estimated, paths[1], jobs=2), watch(estimated, paths[1])
    assert parts[0].result is None and parts[0].jobs + parts[1].jobs == once.jobs
    assert parts[1].result.history == once.result.history
    assert (parts[1].result.eigenvalue, parts[1].result.shots) == (
        once.result.eigenvalue,
        once.result.shots,
    )


@pytest.mark.parametrize("release", [ExitStack, later_release])
@pytest.mark.parametrize("limit", [{"maxiter": 3}, {"max_circuits": 25}])
def test_a_run_goes_on_only_when_its_limit_is_raised(limit, release, path):
    stopped = watch(estimated, path, **limit)
    with release():
        same, raised = watch(estimated, path, **limit), watch(estimated, path)
    assert not stopped.result.converged and not same.jobs
    assert same.result.message == stopped.result.message
    assert raised.result.converged
    assert raised.result.history[: len(stopped.iterations)] == stopped.result.history
    # The first final measurement was in vain, but it was paid for.
    circuits = sum(circuits for circuits, _ in stopped.jobs + raised.jobs)
    assert raised.result.circuit_evals == circuits
    assert "no use for" in raised.result.message and not raised.result.warnings


def test_unused_jobs_leave_less_of_the_budget(path):
    stopped = watch(estimated, path, max_circuits=25)
    spent = stopped.result.circuit_evals
    for limit in range(26, 34):
        shutil.copy(path, copy := path.with_name(f"{limit}.json"))
        more = watch(estimated, copy, max_circuits=limit)
        paid = spent + sum(circuits for circuits, _ in more.jobs)
        assert more.result.circuit_evals == paid <= limit


@pytest.mark.parametrize("name", ["grouped", "mitigated"])
def test_a_stored_result_still_measures_its_density(name, path):
    exact = watch(SINGLE[name], path).result.rdm1(simulate=True)
    with later_release():
        for is_first in (True, False):
            result = watch(SINGLE[name], path).result
            with watched_jobs() as jobs:
                np.testing.assert_allclose(result.rdm1(), exact, atol=0.2)
            assert bool(jobs) == is_first


def test_other_operators_are_measured_in_the_stored_state(path):
    whole = watch(estimated, path)
    number = problem("heh+").second_q_ops()[1]["ParticleNumber"]
    with later_release():
        more = watch(estimated, path, aux_operators={"half": 0.5 * number})
    assert more.result.history == whole.result.history
    assert more.result.aux_operators_evaluated["half"][0] == pytest.approx(1, abs=0.01)


def test_a_smaller_ansatz_is_not_answered_with_the_stored_one(path):
    call = partial(selecting, max_operators_per_round=1)
    whole = call(path)
    small = watch(call, path, max_operators=1).result
    assert len(small.excitations) == 1 < len(whole.excitations)
    assert call(path).history == whole.history


@pytest.mark.parametrize("kind", ["finished", "cut-off"])
def test_the_stored_checkpoints_of_version_3(kind, path):
    shutil.copy(FIXTURES / f"checkpoint-v3-{kind}.json", path)
    seen = watch(SINGLE["fast"], path)
    assert seen.result.converged and bool(seen.jobs) == (kind == "cut-off")
    assert [row.energy for row in seen.result.history[:3]] == pytest.approx(STORED_ENERGIES)


#: Of the first three iterations in those files.
STORED_ENERGIES = [-2.2711116021280002, -2.2752487237026013, -2.3060686072585153]
