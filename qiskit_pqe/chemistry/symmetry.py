"""Abelian point groups: of a molecule's basis, and of labels that come with integrals."""

from dataclasses import dataclass

import numpy as np
from pyscf import gto, symm
from pyscf.lib.exceptions import PointGroupSymmetryError

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.symmetrise import symmetrised
from qiskit_pqe.operators.integrals import Integrals

#: Only these subgroups give zeros among real orbitals, and open shells break the full groups.
ABELIAN = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
#: The weight in other irreps that counts as noise of the SCF, not as a broken symmetry.
_MAX_IMPURITY = 1e-10
#: An integral below this, in hartree, is zero to the solvers.
_ZERO_INTEGRAL = 1e-9
#: What a loosely converged SCF leaves in an integral that symmetry forbids, in hartree.
_LOOSE_SCF_INTEGRAL = 1e-5
#: The order of D2h, the largest Abelian point group.
MAX_IRREPS = 8


@dataclass(frozen=True, eq=False)
class SymmetryAdaptedBasis:
    """Symmetry-adapted combinations of atomic orbitals.

    Attributes:
        molecule: The molecule, built with its Abelian point group.
        functions: The combinations, as the columns of an orthogonal matrix of shape
            ``(num_ao, num_ao)``.
        irreps: The irrep of each, numbered so that the product of two irreps is their XOR.
    """

    molecule: gto.Mole
    functions: Floats
    irreps: Indices

    @classmethod
    def of(cls, molecule: gto.Mole) -> "SymmetryAdaptedBasis":
        """Find the point group of a molecule."""
        try:
            adapted = molecule.copy().build(symmetry=True)
            if adapted.groupname in ABELIAN:
                adapted.build(symmetry=True, symmetry_subgroup=ABELIAN[adapted.groupname])
        except (PointGroupSymmetryError, IndexError):  # the geometry is only nearly symmetric
            adapted = molecule.copy().build(symmetry="C1")
        sizes = [block.shape[1] for block in adapted.symm_orb]
        return cls(adapted, np.hstack(adapted.symm_orb), np.repeat(adapted.irrep_id, sizes))

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each irrep of the group, by its number."""
        table = symm.param.IRREP_ID_TABLE[self.molecule.groupname]
        return tuple(sorted(table, key=table.get))

    def irreps_of(self, orbitals: Floats) -> Indices | None:
        """Return the irrep of the orbital in each column, or None if any of them is a mixture."""
        weights = (self.functions.T @ orbitals) ** 2
        labels = self.irreps[weights.argmax(axis=0)]
        foreign = np.sum(weights, axis=0, where=self.irreps[:, None] != labels)
        return labels if np.all(foreign < _MAX_IMPURITY * weights.sum(axis=0)) else None

    def purify(self, shell: Floats, levels: Floats, overlap: Floats) -> tuple[Floats, Floats]:
        """Rotate a set of orbitals among themselves until each belongs to one irrep.

        Args:
            shell: The coefficients of equally occupied orbitals, of shape ``(num_ao, m)``.
            levels: Their ``m`` energies, in hartree.
            overlap: The overlap matrix of the atomic orbitals.

        Returns:
            The new coefficients and energies, grouped by irrep. If the space that the orbitals span
            breaks the symmetry, they are returned as they are.
        """
        blocks, energies = [], []
        for irrep in self.molecule.irrep_id:
            functions = self.functions[:, self.irreps == irrep]
            projected = functions @ (functions.T @ shell)
            weights, vectors = np.linalg.eigh(projected.T @ overlap @ projected)
            if np.abs(weights - weights.round()).max() > _MAX_IMPURITY:
                return shell, levels
            inside = vectors[:, weights > 0.5]
            values, canonical = np.linalg.eigh(inside.T @ (levels[:, None] * inside))
            blocks.append(projected @ inside @ canonical)
            energies.append(values)
        return np.hstack(blocks), np.concatenate(energies)

    def is_exact(self) -> bool:
        """Whether the nuclei have the group exactly, and not just within PySCF's tolerance."""
        attraction = self.functions.T @ self.molecule.intor("int1e_nuc") @ self.functions
        return bool(
            np.abs(attraction[self.irreps[:, None] != self.irreps]).max(initial=0) < _ZERO_INTEGRAL
        )


def detect_symmetry(molecule: gto.Mole) -> tuple[gto.Mole, SymmetryAdaptedBasis]:
    """Find a molecule's Abelian point group, even if rounded coordinates hide part of it.

    Returns:
        The molecule and its symmetry-adapted basis. The molecule is a copy with slightly moved
        atoms if that gives a larger or a more exact group, and otherwise the given object.
    """
    symmetry, given = SymmetryAdaptedBasis.of(molecule), molecule.atom_coords(unit="Angstrom")
    if len(symmetry.names) == MAX_IRREPS and symmetry.is_exact():
        return molecule, symmetry
    if np.abs((exact := symmetrised(molecule.elements, given)) - given).max() > 1e-12:
        moved = molecule.set_geom_(exact, unit="Angstrom", inplace=False)
        better = SymmetryAdaptedBasis.of(moved)
        if (better.is_exact(), len(better.names)) > (symmetry.is_exact(), len(symmetry.names)):
            return moved, better
    return molecule, symmetry


def has_irreps(integrals: Integrals, irreps: Indices, zero: float = _LOOSE_SCF_INTEGRAL) -> bool:
    """Tell whether the integrals that these irreps forbid are zero.

    ``h[p,q]`` and ``(pq|rs)`` are forbidden unless the XOR of their orbitals' irreps is 0.

    Args:
        integrals: The integrals over ``n`` orbitals.
        irreps: The irreps of the α and β orbitals, of shape ``(2, n)``.
        zero: The size up to which an integral counts as zero, in hartree.
    """
    pairs = (irreps[:, :, None] ^ irreps[:, None, :]).reshape(2, -1)
    leaks = [h.ravel()[pair != 0] for h, pair in zip(integrals.one_body, pairs, strict=True)]
    # A random density of each irrep must give a field of that irrep, which needs no n⁴ mask.
    weights = np.random.default_rng(0).uniform(0.5, 1, pairs.shape[1]) / integrals.num_orbitals
    members = pairs[:, :, None] == np.arange(MAX_IRREPS)
    for tensor, (left, right) in zip(integrals.two_body, [(0, 0), (0, 1), (1, 1)], strict=True):
        fields = tensor.reshape(len(weights), -1) @ (weights[:, None] * members[right])
        leaks.append(fields[~members[left]])
    return bool(np.abs(np.concatenate(leaks)).max(initial=0) < zero)
