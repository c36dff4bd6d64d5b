"""Leaves out of a diagnostic the remedies that a run has taken already, or cannot take."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from qiskit_pqe.diagnostics import USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.options import RunOptions


def advise(diagnostic: Diagnostic, options: RunOptions, hamiltonian: Hamiltonian) -> Diagnostic:
    """Return a diagnostic with only the remedies that would change something in this run."""
    remedies = (remedy for remedy in diagnostic.remedies if _helps(remedy, options, hamiltonian))
    return replace(diagnostic, remedies=tuple(remedies))


@contextmanager
def advising(options: RunOptions, hamiltonian: Hamiltonian) -> Iterator[None]:
    """Do as :func:`advise` with the message of any error that the block raises."""
    try:
        yield
    except Exception as error:
        before = Diagnostic.of(error)
        if (after := advise(before, options, hamiltonian)) != before:
            error.args = (str(after),)
            vars(error)["diagnostic"] = after
            if "message" in vars(error):  # Qiskit's errors print this attribute.
                vars(error)["message"] = str(after)
        raise


def _helps(remedy: Remedy, options: RunOptions, hamiltonian: Hamiltonian) -> bool:
    keyword = remedy.keyword
    if keyword not in RunOptions.keywords():
        return True
    if remedy == USE_TAPERING:
        return len(hamiltonian.reference.encoding.tapers) < len(hamiltonian.symmetries)
    only = options.__dataclass_fields__[keyword].metadata["only"]
    if only not in (None, options.method) or (keyword, options.method) == ("excitations", "spqe"):
        return False
    if keyword == "qubit_excitations":
        return hamiltonian.reference.generators == "fermion"
    if keyword == "search" and options.tie and not options.keeps_reference:
        return False
    given = getattr(options, keyword)
    if keyword in ("optimizer", "max_rank") and remedy.value is None:
        return given is not None  # The advice is to drop it, or to raise it.
    return remedy.value is None or type(given) is not type(remedy.value) or given != remedy.value
