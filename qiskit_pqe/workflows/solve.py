"""From a problem to its result, or to its cost."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qiskit.primitives import StatevectorSampler

from qiskit_pqe.chemistry.problem import Problem, with_given_atoms
from qiskit_pqe.diagnostics import Diagnostic, Remedy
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

_SHORT_OF_BUDGET = ("budget", "budget_limits_energy", "budget_limits_checks")


def solve(problem: Problem, options: RunOptions, *, stacklevel: int = 1) -> PQEResult:
    """Find the state that the options ask for, and warn of any reason to doubt the result.

    ``stacklevel`` tells to which caller the warnings point, as for :func:`warnings.warn`.
    """
    options.warn_of_idle(stacklevel + 1)
    result = follow(problem, options, find_state)
    result.warn(stacklevel + 1)
    return result


def find_state(problem: Problem, options: RunOptions) -> PQEResult:
    """Solve a problem that has no requests, and leave the warnings in the result.

    If the budget has cut the run short, they say which budget would finish it.
    """
    try:
        result = _search(problem, options).conclude().result
    except CheckpointError as refusal:
        with trying_given_atoms(refusal):
            result = _search(with_given_atoms(problem), options).conclude().result
    is_limited = options.max_shots is not None or options.max_circuits is not None
    if not is_limited or not any(each.code in _SHORT_OF_BUDGET for each in result.diagnostics):
        return result
    remedy = budget_to_finish([problem], options, [result])
    return result.replace(
        remarks=_advised(result.remarks, remedy), diagnostics=_advised(result.diagnostics, remedy)
    )


def _advised(diagnostics: list[Diagnostic], remedy: Remedy) -> list[Diagnostic]:
    """Give one remedy to the first diagnostic about the budget, and none to the others."""
    remedies = iter([(remedy,)])
    return [
        replace(each, remedies=next(remedies, ())) if each.code in _SHORT_OF_BUDGET else each
        for each in diagnostics
    ]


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
