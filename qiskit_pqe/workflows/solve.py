"""From a problem to its result, or to its cost."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qiskit.primitives import StatevectorSampler

from qiskit_pqe.chemistry.problem import Problem, with_given_atoms
from qiskit_pqe.diagnostics import Remedy
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.exceptions import CheckpointError
from qiskit_pqe.solvers.cost import MARGIN, Cost
from qiskit_pqe.solvers.options import SAMPLED, RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.legacy import trying_given_atoms
from qiskit_pqe.workflows.reference import prepare
from qiskit_pqe.workflows.requests import follow, options_for, parts_of, spin_by_reference
from qiskit_pqe.workflows.runs import Runs
from qiskit_pqe.workflows.single_run import cost_once
from qiskit_pqe.workflows.state_search.search import Search


def solve(problem: Problem, options: RunOptions, *, stacklevel: int = 1) -> PQEResult:
    """Find the state that the options ask for, and warn of any reason to doubt the result.

    ``stacklevel`` tells to which caller the warnings point, as for :func:`warnings.warn`.
    """
    options.warn_of_idle(stacklevel + 1)
    result = follow(problem, options, _find_or_advise)
    result.warn(stacklevel + 1)
    return result


def _find_or_advise(problem: Problem, options: RunOptions) -> PQEResult:
    """Do as :func:`find_state`, and if the budget ends the run, say which would finish it."""
    result = find_state(problem, options)
    if result.termination != "budget":
        return result
    before = result.remarks[0]
    ending = replace(before, remedies=(budget_to_finish([problem], options, [result]),))
    diagnostics = [ending if each == before else each for each in result.diagnostics]
    return result.replace(remarks=[ending, *result.remarks[1:]], diagnostics=diagnostics)


def find_state(problem: Problem, options: RunOptions) -> PQEResult:
    """Solve a problem that has no requests, and leave the warnings in the result."""
    try:
        return _search(problem, options).conclude().result
    except CheckpointError as refusal:
        with trying_given_atoms(refusal):
            return _search(with_given_atoms(problem), options).conclude().result


def options_for_cost(**keywords: Any) -> RunOptions:
    """Take a user's keywords for an estimate, which needs no sampler even to count its shots."""
    if keywords.get("measurement") in SAMPLED and keywords.get("sampler") is None:
        keywords["sampler"] = StatevectorSampler()
    return RunOptions.from_keywords(**keywords)


def estimate_cost(problem: Problem, options: RunOptions) -> Cost:
    """Count what :func:`solve` would submit, without submitting or simulating anything."""
    if problem.requests:
        problem, request, options = spin_by_reference(*parts_of(problem, options)[0], options)
        options = options_for(request, options)
    first, changes, num_states = _search(problem, options).plan()
    return cost_once(first, replace(options, **changes)).times(num_states)


def budget_to_finish(
    problems: Sequence[Problem], options: RunOptions, results: Sequence[PQEResult], runs: int = 1
) -> Remedy:
    """Return the limits under which some runs can be expected to finish.

    They come from the dearest of the estimates for the ``problems``, and of the ``results`` so far.
    """
    shots = MARGIN * max((result.shots for result in results), default=0)
    circuits = MARGIN * max((result.circuit_evals for result in results), default=0)
    for problem in problems:
        # Advice must not cost the user a result, and an estimate refuses what is absurdly large.
        with suppress(ValueError):
            cost = estimate_cost(problem, options)
            shots = max(shots, cost.budget)
            circuits = max(circuits, MARGIN * cost.circuits * cost.run_jobs // max(cost.jobs, 1))
    limits = {
        name: max(runs * needed, MARGIN * limit)
        for name, needed in (("max_shots", shots), ("max_circuits", circuits))
        if (limit := getattr(options, name)) is not None
    }
    stated = " and ".join(f"`{name}` to about {limit:,.0f}" for name, limit in limits.items())
    action = f"raise {stated}, which should be enough unless a bond is far stretched"
    return Remedy(action, next(iter(limits), "max_shots"))


def _search(problem: Problem, options: RunOptions) -> Search:
    runs = Runs(options, Budget(options.max_circuits, options.max_shots), options.checkpoint)
    return Search(prepare(problem, options), runs)
