"""From a problem to its result, or to its cost."""

from dataclasses import replace
from typing import Any

from qiskit.primitives import StatevectorSampler

from qiskit_pqe.chemistry.problem import Problem, with_given_atoms
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.exceptions import CheckpointError
from qiskit_pqe.solvers.cost import Cost
from qiskit_pqe.solvers.options import SAMPLED, RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.legacy import trying_given_atoms
from qiskit_pqe.workflows.reference import prepare
from qiskit_pqe.workflows.runs import Runs
from qiskit_pqe.workflows.single_run import cost_once
from qiskit_pqe.workflows.state_search.search import Search


def solve(problem: Problem, options: RunOptions, *, stacklevel: int = 1) -> PQEResult:
    """Find the state that the options ask for, and warn of any reason to doubt the result.

    ``stacklevel`` tells to which caller the warnings point, as for :func:`warnings.warn`.
    """
    options.warn_of_idle(stacklevel + 1)
    result = find_state(problem, options)
    result.warn(stacklevel + 1)
    return result


def find_state(problem: Problem, options: RunOptions) -> PQEResult:
    """Do as :func:`solve`, but leave the warnings in the result."""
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
    first, changes, num_states = _search(problem, options).plan()
    return cost_once(first, replace(options, **changes)).times(num_states)


def _search(problem: Problem, options: RunOptions) -> Search:
    runs = Runs(options, Budget(options.max_circuits, options.max_shots), options.checkpoint)
    return Search(prepare(problem, options), runs)
