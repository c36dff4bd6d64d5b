"""Where the integrals of a problem come from, and what symmetry its orbitals have."""

from collections.abc import Iterable
from dataclasses import dataclass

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
