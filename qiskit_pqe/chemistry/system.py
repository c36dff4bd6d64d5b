"""Where the integrals of a problem come from, their symmetry, and which states are asked for."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

#: The α and the β orbitals of a determinant, counted from the first active one.
Occupied = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True, kw_only=True)
class System:
    """The origin of a problem's integrals. What is not known is None.

    Attributes:
        formula: The molecular formula, in Hill order.
        charge: The total charge.
        basis: The name of the basis set.
        ecp: The name of the core potentials, if any atom has one.
        orbitals: Where the orbitals come from, in words.
        num_frozen: How many doubly occupied orbitals are left out.
        active_orbitals: The positions of the active orbitals among all of them.
        point_group: The Abelian group that the orbitals follow.
        irrep_names: The name of each irrep, by its number. The number of a product of irreps is
            the XOR of theirs.
        mode_irreps: The number of the irrep of each active α orbital, and then of each β one.
        irrep: The name of the irrep that was asked for.
        occupied: The lowest determinant of that irrep, which is to be the reference.
    """

    formula: str | None = None
    charge: int | None = None
    basis: str | None = None
    ecp: str | None = None
    orbitals: str | None = None
    num_frozen: int = 0
    active_orbitals: tuple[int, ...] | None = None
    point_group: str | None = None
    irrep_names: tuple[str, ...] = ()
    mode_irreps: tuple[int, ...] | None = None
    irrep: str | None = None
    occupied: Occupied | None = None

    @property
    def irrep_id(self) -> int | None:
        """The number of the irrep that was asked for."""
        return None if self.irrep is None else self.irrep_names.index(self.irrep)

    def irrep_of(self, alpha: Iterable[int], beta: Iterable[int]) -> str | None:
        """Name the irrep of the determinant with these active orbitals."""
        if self.mode_irreps is None:
            return None
        product, size = 0, len(self.mode_irreps) // 2
        for mode in (*alpha, *(size + orbital for orbital in beta)):
            product ^= self.mode_irreps[mode]
        return self.irrep_names[product]


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The states that one of PySCF's active-space solvers is set to find.

    Attributes:
        electrons: The numbers of α and β electrons.
        count: How many of the lowest states.
        spin_sq: The ``<S²>`` that they must have, if any.
        root: With ``state_specific_``, the one of them that is wanted, counted from 0.
        weights: With ``state_average_``, the weight of each.
        orbsym: The irreps of the orbitals, as PySCF numbers them.
        wfnsym: The irrep of the states, in the same way.
        implied: Whether ``wfnsym`` is only PySCF's default, which our own keywords overrule.
        group: The name of the point group, if it is known.
        linear: Whether the irreps are those of a linear molecule, and so also fix Λ.
        guess: The CI vector that PySCF would start from, if any.
    """

    electrons: tuple[int, int]
    count: int = 1
    spin_sq: float | None = None
    root: int | None = None
    weights: tuple[float, ...] = ()
    orbsym: tuple[int, ...] | None = None
    wfnsym: int | None = None
    implied: bool = False
    group: str | None = None
    linear: bool = False
    guess: object = None

    @property
    def settings(self) -> str:
        """The settings that ask for more than the lowest state, as PySCF spells them, or ``""``."""
        found = []
        if self.root:
            found.append(f"state_specific_({self.root})")
        elif self.weights:
            found.append("state_average_")
        elif self.count > 1:
            found.append(f"nroots={self.count}")
        if self.spin_sq is not None:
            found.append(f"fix_spin_(ss={self.spin_sq:g})")
        return " and ".join(found)

    def without_irrep(self) -> "Request":
        """Return the request for states of any irrep."""
        return replace(self, orbsym=None, wfnsym=None, implied=False, linear=False)
