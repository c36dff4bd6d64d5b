"""From an FCIDUMP file to a Qiskit Nature problem with a Hartree-Fock reference."""

import logging
import warnings

import numpy as np
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.determinant import find_determinant, order_orbitals
from qiskit_pqe.chemistry.fock import diagonal_densities, first_occupations, fock_matrices
from qiskit_pqe.chemistry.mean_field import rotate, solve_mean_field
from qiskit_pqe.chemistry.problem import build_problem
from qiskit_pqe.chemistry.space import (
    ActiveSpace,
    check_charge_and_spin,
    choose_space,
    split_electrons,
)
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.formats.fcidump_integrals import assemble
from qiskit_pqe.formats.fcidump_syntax import Header, parse_entries, parse_header
from qiskit_pqe.formats.text import FilePath, error_at, read_lines
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals

_LOGGER = logging.getLogger(__name__)


def read_fcidump(
    path: FilePath,
    *,
    spin: int | None = None,
    charge: int = 0,
    active_space: tuple[int, int] | None = None,
) -> ElectronicStructureProblem:
    """Read an FCIDUMP file as a problem whose first orbitals are the Hartree-Fock determinant.

    If some determinant of the file's orbitals solves the Hartree-Fock equations, they are kept
    and sorted by occupation and energy. Otherwise, as for lattice sites, a mean field is solved
    and the integrals are expressed in its orbitals. Neither changes the spectrum.

    Args:
        path: The file.
        spin: 2S, the number of unpaired electrons. None is the file's ``MS2``, or the lowest that
            fits if there is none or ``charge`` is given.
        charge: How many electrons to take away from the file's ``NELEC``.
        active_space: The numbers of electrons and orbitals to keep around the Fermi level.

    Returns:
        The problem, with the file's core energy as its ``nuclear_repulsion_energy``.

    Raises:
        OSError: The file cannot be opened.
        ValueError: It is damaged, inconsistent or too large, or the options do not fit it.

    Warns:
        ConvergenceWarning: A mean field was needed and did not converge.
    """
    check_charge_and_spin(charge, spin)
    lines = read_lines(path)
    header = parse_header(path, lines)
    if not header.uhf:  # the size is known, so refuse before reading the integrals
        _plan(path, header, header.norb, spin, charge, active_space)
    integrals = assemble(path, header, parse_entries(path, lines, header))
    size = integrals.num_orbitals
    electrons, space = _plan(path, header, size, spin, charge, active_space)

    filled, is_hartree_fock = find_determinant(integrals, electrons)
    order, levels = order_orbitals(integrals, filled)
    if not is_hartree_fock:
        _LOGGER.info("%s: these are not Hartree-Fock orbitals, so a mean field is solved.", path)
        alpha, beta = (np.eye(size)[:, columns] for columns in order)
        mean_field = solve_mean_field(integrals, electrons, guess=(alpha, beta))
        if not mean_field.converged:
            message = f"{path}: Hartree-Fock did not converge, so the reference may be poor."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        integrals = rotate(integrals, mean_field.orbitals)
        order, levels = order_orbitals(integrals, first_occupations(size, electrons))
    elif np.any(order != np.arange(size)):
        _LOGGER.info("%s: the α orbitals are now %s, and the β ones %s.", path, *(order + 1))
    return build_problem(_restrict(integrals, order, space), space, integrals.constant, levels)


def _plan(
    path: FilePath,
    header: Header,
    size: int,
    spin: int | None,
    charge: int,
    active_space: tuple[int, int] | None,
) -> tuple[tuple[int, int], ActiveSpace]:
    """Return the numbers of α and β electrons, and the active space."""
    if spin is None and not charge and header.ms2 is not None:
        spin = header.ms2
        if (header.nelec + spin) % 2:
            cause = (
                f"NELEC={header.nelec} cannot have MS2={spin}. Give the number of unpaired "
                f"electrons, such as spin={header.nelec % 2} or --spin {header.nelec % 2}."
            )
            raise error_at(path, None, cause)
    try:
        electrons = split_electrons(header.nelec, charge, spin, size)
        return electrons, choose_space(size, electrons, active_space)
    except ValueError as error:
        raise error_at(path, None, str(error)) from None


def _restrict(integrals: Integrals, order: Indices, space: ActiveSpace) -> Integrals:
    """Return the active integrals in order, with the frozen orbitals' energy as the constant."""
    frozen = np.zeros(order.shape)
    np.put_along_axis(frozen, order[:, : space.num_frozen], 1.0, axis=1)
    densities = diagonal_densities(frozen)
    fock = fock_matrices(integrals, densities)
    constant = DeterminantEnergy(integrals).energy(frozen) - integrals.constant
    (aa, ab, bb), (alpha, beta) = integrals.two_body, order[:, space.window]

    def pick(tensor: Floats, *axes: Indices) -> Floats:
        return tensor[np.ix_(*axes)]

    one_body, two_body = pick(fock[0], alpha, alpha), pick(aa, alpha, alpha, alpha, alpha)
    if integrals.is_restricted:
        return Integrals.restricted(one_body, two_body, constant)
    return Integrals(
        (one_body, pick(fock[1], beta, beta)),
        (two_body, pick(ab, alpha, alpha, beta, beta), pick(bb, beta, beta, beta, beta)),
        constant,
    )
