"""Geometries, FCIDUMP files and arrays of integrals as problems of Qiskit Nature."""

from collections.abc import Sequence

from numpy.typing import ArrayLike
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from qiskit_pqe.chemistry.geometry import Geometry
from qiskit_pqe.chemistry.integral_arrays import is_eightfold, read_integrals
from qiskit_pqe.chemistry.molecule import Molecule
from qiskit_pqe.chemistry.problem import NUCLEAR, Problem
from qiskit_pqe.chemistry.properties import electron_counts
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.formats.fcidump import Fcidump
from qiskit_pqe.formats.text import FilePath
from qiskit_pqe.interop.problems import to_electronic_problem
from qiskit_pqe.operators.observables import SpinSquare
from qiskit_pqe.solvers.option_checks import as_electrons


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


def integral_problem(
    one_body: ArrayLike,
    two_body: ArrayLike | Sequence[ArrayLike],
    num_particles: int | tuple[int, int],
    constant: float = 0,
) -> ElectronicStructureProblem:
    """Build a problem from arrays of integrals over ``n`` real, orthonormal orbitals or sites.

    The Hamiltonian is ``constant + Σ h[p,q] a†p aq + ½ Σ (pq|rs) a†p a†r as aq``, summed over
    spins. :func:`solve` treats it as it would the same FCIDUMP file: unless a determinant of these
    orbitals solves the Hartree-Fock equations, it works in the orbitals of a mean field. Density
    matrices, CI vectors, ``aux_operators`` and ``occupied`` are over the given orbitals all the
    same.

    Args:
        one_body: ``h``, with shape ``(n, n)``, or ``(2, n, n)`` for α and β.
        two_body: ``(pq|rs)`` in chemists' order, with shape ``(n, n, n, n)`` or packed as by
            PySCF's ``ao2mo``. With α and β matrices ``h``, the three of ``(αα|αα)``, ``(αα|ββ)``
            and ``(ββ|ββ)``. They need only the symmetry ``(pq|rs) = (qp|sr)``.
        num_particles: The numbers of α and β electrons, or their total for the lowest spin.
        constant: An energy to add, which Nature's results list as the nuclear repulsion.

    Raises:
        ValueError: The shapes or the electrons do not fit, there are more than 32 orbitals, or the
            Hamiltonian is not real and Hermitian.
    """
    integrals = read_integrals(one_body, two_body, 0.0)
    size, electrons = integrals.num_orbitals, as_electrons("num_particles", num_particles)
    if max(electrons) > size:
        raise ValueError(f"{size} orbitals cannot hold {electrons} α and β electrons.")
    tensor = integrals.two_body[1]
    if not is_eightfold(tensor) and is_eightfold(tensor.swapaxes(1, 2)):
        text = "The two-electron integrals have the symmetry of physicists' order, <pr|qs>."
        remedy = Remedy("if they are in that order, pass two_body.transpose(0, 2, 1, 3)")
        Diagnostic("index_order", text, (remedy,)).warn(stacklevel=2)
    spin = {"AngularMomentum": SpinSquare(None)} if integrals.is_restricted else {}
    problem = Problem(
        operator=integrals,
        num_orbitals=size,
        num_particles=electrons,
        constants={NUCLEAR: float(constant)},
        properties=electron_counts(size) | spin,
        new_orbitals="always",
    )
    return to_electronic_problem(problem)
