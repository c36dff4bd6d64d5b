"""From the ``mapper`` that a caller gives to the one that a problem is solved with."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module

from qiskit_pqe.ansatz.encoding import Encoding, plain_encoding
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.tapering import taper


@dataclass(frozen=True)
class Mapper:
    """A mapper that is fitted to each molecule, as the command's flags describe it.

    Attributes:
        name: ``"jordan-wigner"``; ``"interleaved"``, which is that with alternating spins;
            ``"parity"``, with its two-qubit reduction; or ``"bravyi-kitaev"``.
        taper: Whether to drop a qubit for each Z2 symmetry of the Hamiltonian.
    """

    name: str = "jordan-wigner"
    taper: bool = False

    def __call__(self, problem: Problem) -> Encoding:
        """Return the encoding, in the sector of the determinant of the first orbitals."""
        assert problem.num_particles is not None and isinstance(problem.operator, Integrals)
        size, (alpha, beta) = problem.num_orbitals, problem.num_particles
        if self.name == "interleaved":
            encoding = plain_encoding("jordan-wigner", 2 * size).interleaved()
        else:
            reduced_for = (alpha, beta) if self.name == "parity" else None
            encoding = plain_encoding(self.name, 2 * size, reduced_for)
        first = (1 << alpha) - 1 | (1 << beta) - 1 << size
        return taper(encoding, problem.operator, first) if self.taper else encoding


def mapper_for(problem: Problem, choice: object) -> object:
    """Return a mapper or None as it is, and what a function returns for the problem."""
    if isinstance(choice, Mapper):
        return choice(problem)
    if not callable(choice):
        return choice
    # A user's function takes a problem of Qiskit Nature, even from PySCFSolver. It also returns a
    # mapper of Nature, so this one import against the order of the layers asks for nothing more.
    return choice(import_module("qiskit_pqe.interop.problems").to_nature(problem))


@cache
def default_mapper() -> object:
    """Return the Jordan-Wigner mapper of Qiskit Nature, or None where that does not import."""
    try:
        return import_module("qiskit_pqe.interop.problems").JordanWignerMapper()
    except ImportError:
        return None
