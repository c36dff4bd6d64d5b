"""Active spaces: how one is chosen and checked, and the integrals over its orbitals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from pyscf import ao2mo
from pyscf.scf.hf import SCF

from qiskit_pqe.ansatz.bits import MAX_MODES
from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.operators.integrals import Integrals

#: The most active orbitals that a problem may have: a determinant takes two bits for each.
MAX_ORBITALS = MAX_MODES // 2


@dataclass(frozen=True)
class ActiveSpace:
    """A choice of frozen and active orbitals, among orbitals listed with the occupied ones first.

    Orbitals that are neither frozen nor active stay empty.

    Attributes:
        frozen: The indices of the orbitals that stay doubly occupied.
        active: The indices of the orbitals that are correlated, in ascending order.
        num_particles: The numbers of α and β electrons in the active orbitals.
    """

    frozen: list[int]
    active: list[int]
    num_particles: tuple[int, int]

    def check_size(self) -> None:
        """Refuse more active orbitals than a determinant's bits can hold."""
        if len(self.active) > MAX_ORBITALS:
            text = f"{len(self.active)} active orbitals is over the limit of {MAX_ORBITALS}."
            remedy = Remedy("choose fewer with {} or `active_orbitals`", "active_space")
            raise Diagnostic("too_many_orbitals", text, (remedy,)).error(ValueError)


def freeze_orbitals(
    bare: Floats, potential: Callable[[Floats], Floats], frozen: Floats, active: Floats
) -> tuple[Floats, float]:
    """Fold the mean field of frozen orbitals into the one-body integrals of the active ones.

    The frozen orbitals of each spin have the density matrix ``D = C_f C_fᵀ``. The active
    electrons then see ``C_aᵀ (h + V[D]) C_a``, and the frozen ones have the energy
    ``tr D (h + V[D] / 2)``, summed over both spins.

    Args:
        bare: The α and β one-body matrices ``h``, of shape ``(2, n, n)``, in hartree.
        potential: Returns ``V``, Coulomb minus exchange, for density matrices of that shape.
        frozen: The α and β coefficients ``C_f``, of shape ``(2, n, k)``.
        active: The α and β coefficients ``C_a``, of shape ``(2, n, m)``.

    Returns:
        The one-body matrices of the active orbitals, of shape ``(2, m, m)``, and the energy of
        the frozen ones.
    """
    densities = frozen @ frozen.mT
    field = potential(densities) if frozen.size else 0.0
    return active.mT @ (bare + field) @ active, float(np.vdot(densities, bare + field / 2))


def active_integrals(solver: SCF, frozen: Floats, active: Floats) -> Integrals:
    """Return the integrals over active orbitals, with the frozen orbitals' energy as the constant.

    The repulsion of the nuclei is not included.

    Args:
        solver: PySCF's solver for the molecule. Its own solution, if any, plays no part.
        frozen: The coefficients of the doubly occupied orbitals, of shape ``(num_ao, k)``.
        active: The coefficients of the orbitals to keep, of shape ``(num_ao, m)``.
    """

    def potential(densities: Floats) -> Floats:
        coulomb, exchange = solver.get_jk(solver.mol, densities.sum(axis=0))
        return np.array([coulomb - exchange / 2] * 2)

    bare = np.array([solver.get_hcore()] * 2)
    one_body, constant = freeze_orbitals(
        bare, potential, np.array([frozen] * 2), np.array([active] * 2)
    )
    source = solver.mol if solver._eri is None else solver._eri  # PySCF keeps them if they fit
    packed = ao2mo.full(source, active, max_memory=solver.max_memory / 2)
    two_body = ao2mo.restore(1, packed, active.shape[1])
    return Integrals.restricted(one_body[0], two_body, constant)


def check_charge_and_spin(charge: int, spin: int | None) -> None:
    """Refuse a charge that is no integer, and a spin that is no count of unpaired electrons."""
    if not isinstance(charge, Integral):
        raise ValueError(f"The charge must be an integer, got {charge!r}.")
    if spin is not None and (not isinstance(spin, Integral) or spin < 0):
        raise ValueError(f"The spin is 2S, the number of unpaired electrons, got {spin!r}.")


def split_electrons(
    neutral: int, charge: int, spin: int | None, num_orbitals: int
) -> tuple[int, int]:
    """Return the numbers of α and β electrons, ``(N + 2S) / 2`` and ``(N - 2S) / 2``.

    Args:
        neutral: The number of electrons without the charge, so that ``N = neutral - charge``.
        charge: The total charge.
        spin: 2S, or None for the lowest that fits. A negative value puts more electrons in β.
        num_orbitals: The number of spatial orbitals.

    Raises:
        ValueError: The orbitals cannot hold that many electrons, or not with that spin.
    """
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
        raise Diagnostic(
            "impossible_spin",
            f"{total} electrons in {num_orbitals} orbitals cannot have spin 2S = {spin}.",
            (
                Remedy("change the charge", "charge"),
                Remedy("set {} to one of: " + ", ".join(map(str, choices)), "spin"),
            ),
        ).error(ValueError)
    return (total + spin) // 2, (total - spin) // 2


def choose_space(
    num_orbitals: int,
    num_particles: tuple[int, int],
    active_space: tuple[int, int] | None,
    active_orbitals: Sequence[int] | None = None,
    num_core: int = 0,
) -> ActiveSpace:
    """Place an active space, by default around the Fermi level, with every unpaired electron.

    Args:
        num_orbitals: How many orbitals there are in all.
        num_particles: How many α and β electrons there are in all.
        active_space: The active electrons and orbitals, or None for all but the core.
        active_orbitals: The positions of the active orbitals, if not around the Fermi level.
        num_core: How many orbitals must be frozen.

    Raises:
        ValueError: The electrons cannot be arranged in that way. The message says what would fit.
    """
    total, unpaired = sum(num_particles), abs(num_particles[0] - num_particles[1])
    most = total - 2 * num_core
    if most < max(unpaired, 1):
        raise Diagnostic(
            "core_too_large",
            f"Freezing {num_core} core orbitals needs {num_core} electron pairs and an electron "
            f"to spare, but there are {num_particles} α and β electrons.",
            (Remedy("do not freeze the core", "frozen_core"),),
        ).error(ValueError)
    if active_orbitals is not None:
        return _space_of_orbitals(
            num_orbitals, num_particles, active_space, active_orbitals, num_core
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
    counts = num_particles[0] - frozen, num_particles[1] - frozen
    return ActiveSpace([*range(frozen)], [*range(frozen, frozen + orbitals)], counts)


def _space_of_orbitals(
    num_orbitals: int,
    num_particles: tuple[int, int],
    active_space: tuple[int, int] | None,
    active_orbitals: Sequence[int],
    num_core: int,
) -> ActiveSpace:
    """Return the space with these active orbitals, in which the other filled ones are frozen."""
    given = list(active_orbitals) if np.iterable(active_orbitals) else []
    allowed = range(num_core, num_orbitals)
    active = sorted({int(k) for k in given if isinstance(k, Integral) and k in allowed})
    if not active or len(active) < len(given):
        raise ValueError(
            f"The active orbitals must be distinct numbers from {num_core} to {num_orbitals - 1}"
            f"{', above the frozen core' if num_core else ''}, got {active_orbitals!r}."
        )
    if missing := [k for k in range(min(num_particles), max(num_particles)) if k not in active]:
        raise ValueError(f"Unpaired electrons must be active. Add the orbitals {missing}.")
    frozen = [k for k in range(min(num_particles)) if k not in active]
    counts = num_particles[0] - len(frozen), num_particles[1] - len(frozen)
    if not sum(counts):
        raise ValueError(
            f"The active orbitals {active} hold no electrons. The occupied ones are 0 to "
            f"{max(num_particles) - 1}."
        )
    if active_space is not None and not np.array_equal(active_space, (sum(counts), len(active))):
        raise Diagnostic(
            "conflicting_active_space",
            f"The active orbitals {active} make {sum(counts)} electrons in {len(active)} orbitals, "
            f"not {active_space}.",
            (Remedy("leave out {}, which they imply", "active_space"),),
        ).error(ValueError)
    return ActiveSpace(frozen, active, counts)
