"""Abelian point groups: of a molecule's basis, and of labels that come with integrals."""

from dataclasses import dataclass

import numpy as np
from pyscf import gto, symm
from pyscf.lib.exceptions import PointGroupSymmetryError

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.symmetrise import symmetrised
from qiskit_pqe.operators.integrals import Integrals

#: Only these subgroups give zeros among real orbitals, and open shells break the full groups.
_ABELIAN = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
#: The weight in other irreps that counts as noise of the SCF, not as a broken symmetry.
_IMPURITY = 1e-10
#: An integral below this, in hartree, is zero to the solvers.
_EXACT = 1e-9
#: What a loosely converged SCF leaves in an integral that symmetry forbids, in hartree.
_LOOSE = 1e-5
#: The order of D2h, the largest Abelian point group.
MAX_IRREPS = 8


@dataclass(frozen=True, eq=False)
class Frame:
    """Symmetry-adapted combinations of atomic orbitals.

    Attributes:
        molecule: The molecule, built with its Abelian point group.
        functions: The combinations, as the columns of an orthogonal matrix.
        irreps: The irrep of each, numbered so that a product is an XOR.
    """

    molecule: gto.Mole
    functions: Floats
    irreps: Indices

    @classmethod
    def of(cls, molecule: gto.Mole) -> "Frame":
        """Find the point group of a molecule."""
        try:
            adapted = molecule.copy().build(symmetry=True)
            if adapted.groupname in _ABELIAN:
                adapted.build(symmetry=True, symmetry_subgroup=_ABELIAN[adapted.groupname])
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
        """Return the irrep of each orbital; None if any of them is a mixture."""
        weights = (self.functions.T @ orbitals) ** 2
        labels = self.irreps[weights.argmax(axis=0)]
        foreign = np.sum(weights, axis=0, where=self.irreps[:, None] != labels)
        return labels if np.all(foreign < _IMPURITY * weights.sum(axis=0)) else None

    def purify(self, shell: Floats, levels: Floats, overlap: Floats) -> tuple[Floats, Floats]:
        """Give each of these orbitals one irrep, unless the space that they span has none."""
        blocks, energies = [], []
        for irrep in self.molecule.irrep_id:
            functions = self.functions[:, self.irreps == irrep]
            projected = functions @ (functions.T @ shell)
            weights, vectors = np.linalg.eigh(projected.T @ overlap @ projected)
            if np.abs(weights - weights.round()).max() > _IMPURITY:
                return shell, levels
            inside = vectors[:, weights > 0.5]
            values, canonical = np.linalg.eigh(inside.T @ (levels[:, None] * inside))
            blocks.append(projected @ inside @ canonical)
            energies.append(values)
        return np.hstack(blocks), np.concatenate(energies)

    def is_exact(self) -> bool:
        """Whether the nuclei have the group exactly, and not just within PySCF's tolerance."""
        attraction = self.functions.T @ self.molecule.intor("int1e_nuc") @ self.functions
        return bool(np.abs(attraction[self.irreps[:, None] != self.irreps]).max(initial=0) < _EXACT)


def adapt(molecule: gto.Mole) -> tuple[gto.Mole, Frame]:
    """Return a molecule and its frame, with atoms moved if rounding hid part of the group."""
    frame, given = Frame.of(molecule), molecule.atom_coords(unit="Angstrom")
    if len(frame.names) == MAX_IRREPS and frame.is_exact():
        return molecule, frame
    if np.abs((exact := symmetrised(molecule.elements, given)) - given).max() > 1e-12:
        moved = molecule.set_geom_(exact, unit="Angstrom", inplace=False)
        better = Frame.of(moved)
        if (better.is_exact(), len(better.names)) > (frame.is_exact(), len(frame.names)):
            return moved, better
    return molecule, frame


def has_irreps(integrals: Integrals, irreps: Indices) -> bool:
    """Whether the integrals that α and β labels of shape ``(2, n)`` forbid are zero."""
    pairs = (irreps[:, :, None] ^ irreps[:, None, :]).reshape(2, -1)
    leaks = [h.ravel()[pair != 0] for h, pair in zip(integrals.one_body, pairs, strict=True)]
    # A random density of each irrep must give a field of that irrep, which needs no n⁴ mask.
    weights = np.random.default_rng(0).uniform(0.5, 1, pairs.shape[1]) / integrals.num_orbitals
    members = pairs[:, :, None] == np.arange(MAX_IRREPS)
    for tensor, (left, right) in zip(integrals.two_body, [(0, 0), (0, 1), (1, 1)], strict=True):
        fields = tensor.reshape(len(weights), -1) @ (weights[:, None] * members[right])
        leaks.append(fields[~members[left]])
    return bool(np.abs(np.concatenate(leaks)).max(initial=0) < _LOOSE)
