"""Geometries and FCIDUMP files as problems of Qiskit Nature."""

from collections.abc import Sequence

from qiskit_nature.second_q.problems import ElectronicStructureProblem

from qiskit_pqe.chemistry.geometry import Geometry
from qiskit_pqe.chemistry.molecule import Molecule
from qiskit_pqe.formats.fcidump import Fcidump
from qiskit_pqe.formats.text import FilePath
from qiskit_pqe.interop.problems import to_electronic_problem


def molecule_problem(
    geometry: Geometry,
    *,
    basis: str = "sto-3g",
    charge: int | None = None,
    spin: int | None = None,
    frozen_core: bool = False,
    active_space: tuple[int, int] | None = None,
    active_orbitals: Sequence[int] | None = None,
    irrep: str | None = None,
    ecp: str | None = None,
) -> ElectronicStructureProblem:
    """Build the problem of a molecule in its RHF or ROHF orbitals.

    The Hamiltonian is that of Nature's ``PySCFDriver``, except that an excited or unstable SCF
    solution is left for a lower one, and that the signs of orbitals and the rotations among
    degenerate ones are the same in every run, and follow the point group.

    Args:
        geometry: The atoms, such as a frame from :func:`read_xyz`.
        basis: The name of a basis set in PySCF. Its core potentials, if any, are used.
        charge: The total charge. None is the geometry's, or else 0.
        spin: 2S, the number of unpaired electrons. None is the geometry's, unless the charge is
            another, or else the lowest that fits.
        frozen_core: Whether to freeze the noble-gas core of every atom.
        active_space: The numbers of electrons and orbitals to keep around the Fermi level.
        active_orbitals: Or the orbitals to keep, counted from 0 by occupation and then energy.
        irrep: The irrep, in the Abelian point group, whose lowest state :func:`solve` is to find.
        ecp: The name of core potentials in PySCF, used on every element that has one.

    Raises:
        ValueError: The geometry, basis set, charge, spin, irrep or active space is impossible, or
            more than 32 orbitals would be active.

    Warns:
        ConvergenceWarning: Hartree-Fock did not converge.
    """
    molecule = Molecule(
        geometry,
        basis=basis,
        charge=charge,
        spin=spin,
        frozen_core=frozen_core,
        active_space=active_space,
        active_orbitals=active_orbitals,
        irrep=irrep,
        ecp=ecp,
    )
    return to_electronic_problem(molecule.problem())


def read_fcidump(
    path: FilePath,
    *,
    spin: int | None = None,
    charge: int = 0,
    active_space: tuple[int, int] | None = None,
    active_orbitals: Sequence[int] | None = None,
    irrep: int | str | None = None,
    keep_orbitals: bool = False,
) -> ElectronicStructureProblem:
    """Read an FCIDUMP file as a problem whose first orbitals are the Hartree-Fock determinant.

    If some determinant of the file's orbitals solves the Hartree-Fock equations, they are kept
    and sorted by occupation and energy. Otherwise, as for lattice sites, a mean field is solved
    and the integrals are expressed in its orbitals. Neither changes the spectrum, but both change
    what an active space holds.

    Args:
        path: The file.
        spin: 2S, the number of unpaired electrons. None is the file's ``MS2``, or the lowest that
            fits if there is none or ``charge`` is given.
        charge: How many electrons to take away from the file's ``NELEC``.
        active_space: The numbers of electrons and orbitals to keep around the Fermi level.
        active_orbitals: Or the orbitals to keep, counted from 0 after sorting.
        irrep: The irrep whose lowest state :func:`solve` is to find, numbered as in ``ORBSYM``.
            None is the file's ``ISYM`` if that is above 1, and charge and spin are the file's.
        keep_orbitals: Whether to keep the file's orbitals whatever they are, and in its order
            apart from bringing the occupied ones to the front.

    Returns:
        The problem, with the file's core energy as its ``nuclear_repulsion_energy``.

    Raises:
        OSError: The file cannot be opened.
        ValueError: It is damaged, inconsistent or too large, or the options do not fit it.

    Warns:
        ConvergenceWarning: A mean field was needed and did not converge.
    """
    file = Fcidump(
        path,
        spin=spin,
        charge=charge,
        active_space=active_space,
        active_orbitals=active_orbitals,
        irrep=irrep,
        keep_orbitals=keep_orbitals,
    )
    return to_electronic_problem(file.problem())
