"""What only the checkpoints of release 0.1 need above the level of a single run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from numbers import Real

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.engines.journal import same_sketch
from qiskit_pqe.engines.primitives.adapters import adapter_for
from qiskit_pqe.exceptions import CheckpointError
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import Json, digest
from qiskit_pqe.workflows.reference import ansatz_circuit

#: The options that a scan checkpoint of version 1 recorded, in a digest. PQE had the first four.
_RECORDED = ("tol", "precision", "target", "correction", "omega", "rule", "max_rank")


@contextmanager
def trying_given_atoms(refusal: CheckpointError) -> Iterator[None]:
    """Surround a second attempt, on atoms that are not moved onto their symmetry.

    Release 0.1 did not restore a symmetry that rounding hid, and its jobs were paid for. If the
    checkpoint refuses this attempt too, the first ``refusal`` is raised.
    """
    try:
        yield
    except CheckpointError:
        raise refusal from None


def is_version_1(point: Json) -> bool:
    """Tell whether a point of a scan checkpoint was stored by version 1, without any checks."""
    return "identity" not in point


def result_of(point: Json) -> PQEResult:
    """Return the result of a point of version 1, which kept a warning only in the message."""
    result = PQEResult.from_dict(point["result"])
    doubted = "not the ground state" in result.message
    return result.replace(warnings=[result.message]) if doubted else result


def is_result_of(
    point: Json, problem: Problem, options: RunOptions, invariants: Callable[[Problem], list[float]]
) -> bool:
    """Tell whether a point of version 1 belongs to a problem and its options."""
    if problem.is_of_spins and not problem.tie:  # Spins started fully polarised.
        problem = problem.at(0)
    known = _RECORDED if options.method == "spqe" else _RECORDED[:4]
    values = [getattr(options, name) if name in known else None for name in _RECORDED]
    device = None if options.estimator is None else adapter_for(options.estimator).name
    settings = [
        [float(value) if isinstance(value, Real) else value for value in values],
        [options.primitive is None, device],
        [asdict(problem.reference), ansatz_circuit(problem, options).ansatz.excitations],
    ]
    return (
        point["settings"] == digest(settings)
        and same_sketch(point["sketch"], invariants(problem))
        and (point["result"]["aux_keys"] or []) == list(problem.observables)
        and options.accuracy is None
        and options.mitigation is None
    )
