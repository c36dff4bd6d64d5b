"""From an FCIDUMP file to a problem with a Hartree-Fock reference."""

import logging
from collections.abc import Sequence

import numpy as np

from qiskit_pqe.arrays import Indices
from qiskit_pqe.chemistry.active_problem import OrbitalSet, find_irrep
from qiskit_pqe.chemistry.active_space import (
    ActiveSpace,
    check_charge_and_spin,
    choose_space,
    split_electrons,
)
from qiskit_pqe.chemistry.given import GivenOrbitals, are_spin_orbitals
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.symmetry import MAX_IRREPS, has_irreps
from qiskit_pqe.chemistry.system import System
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.formats.fcidump_integrals import integrals_of
from qiskit_pqe.formats.fcidump_syntax import Header, parse_entries, parse_header
from qiskit_pqe.formats.text import FilePath, error_at, read_lines
from qiskit_pqe.operators.integrals import Integrals

_LOGGER = logging.getLogger(__name__)


class Fcidump:
    """The arguments of :func:`read_fcidump`, and the header of the file.

    ``use_isym=False`` is for a caller who will choose the reference.

    Attributes:
        header: What the namelist says.
    """

    def __init__(
        self,
        path: FilePath,
        *,
        spin: int | None,
        charge: int,
        active_space: tuple[int, int] | None,
        active_orbitals: Sequence[int] | None,
        irrep: int | str | None,
        keep_orbitals: bool,
        use_isym: bool = True,
    ) -> None:
        check_charge_and_spin(charge, spin)
        self._path, self._lines = path, read_lines(path)
        self.header = header = parse_header(path, self._lines)
        if spin is None and not charge and header.ms2 is not None:
            spin = header.ms2
            if (header.nelec + spin) % 2:
                text = f"NELEC={header.nelec} cannot have MS2={spin}."
                action = "give the number of unpaired electrons, such as {}"
                remedy = Remedy(action, "spin", header.nelec % 2)
                raise error_at(path, None, Diagnostic("impossible_spin", text, (remedy,)))
        self._charge, self._spin, self._irrep, self._keep = charge, spin, irrep, keep_orbitals
        self._choice, self._use_isym = (active_space, active_orbitals), use_isym

    def problem(self) -> Problem:
        """Read the integrals, and return the problem of the active orbitals."""
        return self._arrange(limited=True).problem()

    def listing(self) -> tuple[OrbitalSet, list[str]]:
        """Read the integrals, and return all the orbitals with the file's number for each."""
        return self._arrange(limited=False).listing()

    def _arrange(self, limited: bool) -> GivenOrbitals:
        path, header = self._path, self.header
        if not header.uhf:  # the size is known, so refuse before reading the integrals
            self._space(header.norb, limited)
        integrals = integrals_of(path, header, parse_entries(path, self._lines, header))
        if are_spin_orbitals(integrals):
            cause = (
                "the integrals are over generalised spin orbitals, which may mix α and β, and "
                "these are not supported. Write the file from restricted or unrestricted orbitals."
            )
            raise error_at(path, None, cause)
        space = self._space(integrals.num_orbitals, limited)
        irreps, names = _orbital_irreps(header, integrals)
        irrep = self._wanted_irrep(names)
        system = System(charge=self._charge or None, irrep_names=names, irrep=irrep)
        return GivenOrbitals.arrange(integrals, irreps, space, system, self._keep)

    def _space(self, size: int, limited: bool) -> ActiveSpace:
        try:
            electrons = split_electrons(self.header.nelec, self._charge, self._spin, size)
            space = choose_space(size, electrons, *self._choice)
            if limited:
                space.check_size()
        except ValueError as error:
            raise error_at(self._path, None, error) from None
        return space

    def _wanted_irrep(self, names: tuple[str, ...]) -> str | None:
        """Return the irrep that the caller asks for, or else the file."""
        path, header = self._path, self.header
        unlabelled = "ORBSYM is missing, all one irrep, or not the symmetry of the integrals"
        if self._irrep is not None:
            if not names:
                remedy = Remedy("leave out {}", "irrep")
                raise error_at(path, None, Diagnostic("no_irreps", f"{unlabelled}.", (remedy,)))
            return find_irrep(self._irrep, names)
        # Programs write 0 or 1 whatever the state is.
        if header.isym <= 1 or not self._use_isym:
            return None
        if self._charge or (header.ms2 is not None and self._spin != header.ms2):
            reason = "it belongs to the file's own charge and spin"
        elif not names:
            reason = unlabelled
        elif str(header.isym) not in names:
            raise error_at(path, None, f"ISYM={header.isym} is not among {', '.join(names)}.")
        else:
            if names[0] == "0":
                text = f"{path}: ORBSYM counts from 0, so ISYM is taken to do so too."
                _LOGGER.warning("%s", Diagnostic("isym_from_zero", text))
            return str(header.isym)
        text = f"{path}: ISYM={header.isym} is not applied, as {reason}."
        _LOGGER.warning("%s", Diagnostic("isym_ignored", text))
        return None


def _orbital_irreps(header: Header, integrals: Integrals) -> tuple[Indices | None, tuple[str, ...]]:
    """Return the α and β irreps that ``ORBSYM`` gives, and their names, if the integrals agree."""
    labels, size = np.array(header.orbsym, dtype=np.int64), integrals.num_orbitals
    if len(labels) not in (size, 2 * size) or np.all(labels == 1):
        return None, ()
    layouts = [np.resize(labels, (2, size))]
    if len(labels) > size:  # the spins may alternate
        layouts.insert(0, labels.reshape(size, 2).T)
    for layout in layouts:
        # Molpro counts from 1; PySCF from 0, with tens for the irreps of linear molecules.
        for first, irreps in ((1, layout - 1), (0, layout % 10)):
            if irreps.min() >= 0 and irreps.max() < MAX_IRREPS and has_irreps(integrals, irreps):
                return irreps, tuple(str(first + k) for k in range(MAX_IRREPS))
    return None, ()
