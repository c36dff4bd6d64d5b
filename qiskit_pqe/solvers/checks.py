"""Classical evidence that an answer is not the ground state."""

from qiskit_pqe.ansatz.product import pool
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.updates.equations import SIGMAS
from qiskit_pqe.updates.ground import SLACK


def lower_determinant(
    hamiltonian: Hamiltonian, energy: float, energy_std: float, tol: float
) -> tuple[str, bool] | None:
    """Return a note if a single or double lies below an answer, and whether symmetry allows it."""
    start = hamiltonian.reference_energy
    # Capped by the reference's energy, which no device has biased.
    upper = min(energy - SIGMAS * energy_std, start)
    neighbours = hamiltonian.reference.excited(pool(hamiltonian.reference, "sd"))
    drops = upper - hamiltonian.diagonal(neighbours)
    if drops.max(initial=0) <= tol + SLACK * (start - upper):
        return None
    allowed = bool(hamiltonian.allows(neighbours)[drops.argmax()])
    note = (
        f"This is not the ground state: a determinant of {'its' if allowed else 'another'} "
        f"symmetry lies {drops.max():.2g} lower. Choose another reference with occupied=."
    )
    return note, allowed
