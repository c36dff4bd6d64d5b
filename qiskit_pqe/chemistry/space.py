"""Electron counts and active spaces, checked before any work is done."""

from dataclasses import dataclass
from numbers import Integral

from qiskit_pqe.ansatz.bits import MAX_MODES

#: The most active orbitals that a problem may have.
MAX_ORBITALS = MAX_MODES // 2

_ACTIVE_SPACE = "active_space=(electrons, orbitals) or --active-space"


@dataclass(frozen=True)
class ActiveSpace:
    """The ``num_orbitals`` orbitals that follow ``num_frozen`` doubly occupied ones."""

    num_frozen: int
    num_orbitals: int
    num_particles: tuple[int, int]

    @property
    def window(self) -> slice:
        """The positions of the active orbitals."""
        return slice(self.num_frozen, self.num_frozen + self.num_orbitals)


def check_charge_and_spin(charge: int, spin: int | None) -> None:
    """Refuse values that suit no system."""
    if not isinstance(charge, Integral):
        raise ValueError(f"The charge must be an integer, got {charge!r}.")
    if spin is not None and (not isinstance(spin, Integral) or spin < 0):
        raise ValueError(f"The spin is 2S, the number of unpaired electrons, got {spin!r}.")


def split_electrons(
    neutral: int, charge: int, spin: int | None, num_orbitals: int
) -> tuple[int, int]:
    """Return the numbers of α and β electrons; a spin of None is the lowest that fits."""
    total = int(neutral - charge)
    if not 0 < total <= 2 * num_orbitals:
        raise ValueError(
            f"A charge of {charge} leaves {total} electrons, but {num_orbitals} orbitals take 1 "
            f"to {2 * num_orbitals}. Change the charge or the basis."
        )
    spin = total % 2 if spin is None else int(spin)
    allowed = range(total % 2, min(total, 2 * num_orbitals - total) + 1, 2)
    if abs(spin) not in allowed:
        choices = [*allowed] if len(allowed) < 5 else [*allowed[:2], "...", allowed[-1]]
        raise ValueError(
            f"{total} electrons in {num_orbitals} orbitals cannot have spin 2S = {spin}. Change "
            f"the charge, or set spin= or --spin to one of: {', '.join(map(str, choices))}."
        )
    return (total + spin) // 2, (total - spin) // 2


def choose_space(
    num_orbitals: int,
    num_particles: tuple[int, int],
    active_space: tuple[int, int] | None,
    num_core: int = 0,
) -> ActiveSpace:
    """Place an active space around the Fermi level, keeping every unpaired electron in it.

    Args:
        num_orbitals: How many orbitals there are in all.
        num_particles: How many α and β electrons there are in all.
        active_space: The active electrons and orbitals, or None for all but the core.
        num_core: How many orbitals must be frozen.
    """
    total, unpaired = sum(num_particles), abs(num_particles[0] - num_particles[1])
    most = total - 2 * num_core
    if most < max(unpaired, 1):
        raise ValueError(
            f"Freezing {num_core} core orbitals needs {num_core} electron pairs and an electron "
            f"to spare, but there are {num_particles} α and β electrons. Do not freeze the core."
        )
    if active_space is None:
        active_space = (most, num_orbitals - num_core)
    match active_space:
        case (Integral(), Integral()):
            electrons, orbitals = map(int, active_space)
        case _:
            raise ValueError(f"The active space is (electrons, orbitals), got {active_space!r}.")
    if electrons not in range(unpaired or 2, most + 1, 2):
        raise ValueError(
            f"The active space cannot have {electrons} electrons: only pairs are frozen, so choose "
            f"an {'odd' if total % 2 else 'even'} number from {unpaired or 2} to {most}."
        )
    frozen = (total - electrons) // 2
    fewest = max(num_particles) - frozen
    if not fewest <= orbitals <= num_orbitals - frozen:
        raise ValueError(
            f"The active space cannot have {orbitals} orbitals: for {electrons} electrons, choose "
            f"from {fewest} to {num_orbitals - frozen}."
        )
    if orbitals > MAX_ORBITALS:
        raise ValueError(
            f"{orbitals} active orbitals is over the limit of {MAX_ORBITALS}. Use a smaller basis, "
            f"or choose fewer with {_ACTIVE_SPACE}."
        )
    return ActiveSpace(frozen, orbitals, (num_particles[0] - frozen, num_particles[1] - frozen))
