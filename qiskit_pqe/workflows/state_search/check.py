"""The look for a lower state that every answer gets, whichever entry point asked for it."""

from typing import NamedTuple

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.ci.screening import QUICK, Screening, has_close_determinants, screen_states
from qiskit_pqe.ci.selected import State
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.solvers.checks import lower_determinant
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.state_search.evidence import likely_lower

#: The endings after which nothing more should be sent, and of which nothing can be concluded.
STOPPED = ("budget", "too_noisy", "out_of_memory")


class Check(NamedTuple):
    """What was found below the answer of a run from the default reference.

    Attributes:
        refuted: Whether it is certain that the answer is not the ground state.
        screening: The quick selected-CI screening, if one was needed.
        suspects: The states that this finds likely to be lower, the lowest first.
    """

    refuted: bool = False
    screening: Screening | None = None
    suspects: tuple[State, ...] = ()


def check_state(problem: Problem, options: RunOptions, result: PQEResult) -> Check:
    """Look for a state below an answer, unless the user chose the state.

    This is classical work on a few determinants, and never simulates the state of the answer.
    """
    chosen = problem.tie == "occupied=" or options.target is not None
    is_ours = problem.reference.is_aufbau or problem.system.irrep is not None
    default = options.keeps_reference or (is_ours and not chosen)
    whole = isinstance(problem.operator, Integrals) or not problem.reference.encoding.tapers
    if not (default and whole) or problem.is_vibrational or result.termination in STOPPED:
        return Check()
    hamiltonian = problem.hamiltonian
    if result.termination == "excited_state" or has_lower_determinant(hamiltonian, options, result):
        return Check(refuted=True)
    if not has_close_determinants(hamiltonian):
        return Check()
    if options.within_irrep:
        found = screen_states(hamiltonian, QUICK, "counts", hamiltonian.allows)
    else:
        found = screen_states(hamiltonian, QUICK, "upward")
    return Check(False, found, tuple(likely_lower(found, result, options)))


def has_lower_determinant(hamiltonian: Hamiltonian, options: RunOptions, result: PQEResult) -> bool:
    """Tell whether one of a result's warnings is that a determinant lies below it."""
    energy, std = result.eigenvalue, result.energy_std
    return bool(
        result.diagnostics
        and lower_determinant(hamiltonian, energy, std, options.tol, options.within_irrep)
    )
