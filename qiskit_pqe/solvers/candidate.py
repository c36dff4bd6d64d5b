"""The states that a search weighs against each other."""

from dataclasses import dataclass

from qiskit_pqe.storage import Json

_MULTIPLETS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")

#: The α and β orbitals of a determinant, or the spins that are 1.
Occupied = tuple[tuple[int, ...], ...] | tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One state that :func:`solve` considered.

    Attributes:
        num_particles: The numbers of α and β electrons; empty for a spin model.
        occupied: Its reference determinant, as ``occupied=`` takes it.
        spin: 2S, or None where the Hamiltonian does not define it.
        irrep: The name of its irrep, if the problem's orbitals have names.
        estimate: Its total energy by the classical screening.
        energy: Its total energy by PQE or SPQE, or None if the screening ruled it out.
        converged: Whether that run converged, or None.
        chosen: Whether it is the state of the result.
    """

    num_particles: tuple[int, ...]
    occupied: Occupied
    spin: int | None
    irrep: str | None
    estimate: float
    energy: float | None = None
    converged: bool | None = None
    chosen: bool = False

    @property
    def label(self) -> str:
        """The spin and the irrep in words, such as ``"triplet B1"``."""
        return state_label(self.spin, self.irrep)

    @classmethod
    def from_dict(cls, content: Json) -> "Candidate":
        """Undo ``dataclasses.asdict``, also after a passage through JSON."""
        occupied = tuple(p if isinstance(p, int) else tuple(p) for p in content["occupied"])
        tuples: Json = {"num_particles": tuple(content["num_particles"]), "occupied": occupied}
        return cls(**content | tuples)


def state_label(spin: int | None, irrep: str | None) -> str:
    """Name a state by what is known of its spin 2S and its irrep."""
    if spin is None:
        return irrep or "state"
    multiplet = _MULTIPLETS[spin] if spin < len(_MULTIPLETS) else f"{spin + 1}-plet"
    return f"{multiplet} {irrep}" if irrep else multiplet
