"""Classical evidence that an answer is not the ground state."""

from typing import NamedTuple

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.ci.selected import krylov_bound
from qiskit_pqe.ci.slater_condon import neighbours
from qiskit_pqe.ci.spins import classical_states
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.updates.equations import SIGMAS
from qiskit_pqe.updates.ground import SLACK


class Lower(NamedTuple):
    """A sentence on what lies below an answer, and whether it has the reference's symmetry."""

    note: str
    allowed: bool


def lower_determinant(
    hamiltonian: Hamiltonian,
    energy: float,
    energy_std: float,
    tol: float,
    within_irrep: bool = False,
) -> Lower | None:
    """Look below an answer for a single or double excitation, and for spins a classical state."""
    start, reference = hamiltonian.reference_energy, hamiltonian.reference
    # Capped by the reference's energy, which no device has biased.
    upper = min(energy - SIGMAS * energy_std, start)
    ceiling = upper - tol - SLACK * (start - upper)
    # The qubits of a circuit that was only recognised are no spins: most flips leave its space.
    own = getattr(reference, "excitations", None)
    others = neighbours(hamiltonian) if own is None else reference.excited(own)
    energies = hamiltonian.diagonal(others)
    lower = energies < ceiling
    if own is None and not reference.shells:
        best = classical_states(hamiltonian.pauli)[0]
        if best != reference.determinant and (bound := krylov_bound(hamiltonian, best)) < ceiling:
            note = (
                f"This is not the ground state: a state of other spins lies at least "
                f"{upper - bound:.2g} lower. Start from occupied={list(set_bits(int(best)))}."
            )
            return Lower(note, bool(hamiltonian.allows(others[lower]).any()))
    if not lower.any():
        return None
    drops, allowed = upper - energies[lower], hamiltonian.allows(others[lower])
    if within_irrep:
        drops, allowed = drops[allowed], allowed[allowed]
        if not len(drops):
            return None
    same = bool(allowed[drops.argmax()])
    note = (
        f"This is not the ground state: a determinant of {'its' if same else 'another'} "
        f"symmetry lies {drops.max():.2g} lower. Choose another reference with occupied=."
    )
    return Lower(note, same)
