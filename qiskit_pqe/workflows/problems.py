"""Prepares a problem of any form."""

from importlib import import_module
from typing import Any

from qiskit_pqe.workflows import reference
from qiskit_pqe.workflows.prepared import Prepared

Problem = Any


def prepare(problem: Problem, request: Any) -> Prepared:
    """Convert a problem, and give it its reference."""
    ours = import_module("qiskit_pqe.interop.problems").to_problem(problem)
    return Prepared(**vars(reference.prepare(ours, request)), request=request)
