"""The frames of the input file, with the flags applied to them."""

import logging
import re
from argparse import Namespace
from contextlib import suppress

from qiskit_pqe.chemistry.geometry import Geometry
from qiskit_pqe.chemistry.molecule import Molecule
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.cli.arguments import flag
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.formats import file_kind, read_xyz
from qiskit_pqe.formats.fcidump import Fcidump

_LOGGER = logging.getLogger(__name__)

_ION = re.compile(r"\b(?:di|tri)?(?:cation|anion)\b(?!-)", re.IGNORECASE)


class Input:
    """An XYZ or FCIDUMP file.

    Attributes:
        geometries: The frames of an XYZ file; none for an FCIDUMP, which is one frame.
    """

    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        self._spin = arguments.spin
        if arguments.occupied and arguments.spin is None:
            self._spin = abs(len(arguments.occupied[0]) - len(arguments.occupied[1]))
        self._space = None if arguments.active_space is None else tuple(arguments.active_space)
        self.geometries: list[Geometry] = []
        self._fcidump: Fcidump | None = None
        if file_kind(arguments.file) == "fcidump":
            self._fcidump = self._open_fcidump()
        else:
            self._open_xyz()

    def __len__(self) -> int:
        return len(self.geometries) or 1

    def frame(self, number: int) -> Molecule | Fcidump:
        """Return a frame, counted from 1, checked but not yet built."""
        return self._fcidump or self._molecule(number)

    def problem(self, number: int) -> Problem:
        """Build the problem of a frame."""
        problem = self.frame(number).problem()
        if occupied := self._arguments.occupied:
            # The library would take other counts for another charge.
            counts, size = problem.num_particles or (0, 0), problem.num_orbitals
            fits = all(len({*shell} & {*range(size)}) == len(shell) for shell in occupied)
            if not fits or sorted(map(len, occupied)) != sorted(counts):
                raise ValueError(
                    f"--occupied must list {counts[0]} α and {counts[1]} β active orbitals from 0 "
                    f"to {size - 1}, each once. --list-orbitals shows them."
                )
        return problem

    def sources(self, number: int) -> dict[str, str]:
        """Tell whether a frame's charge, spin and unit are from a flag, the file or a default."""
        arguments = self._arguments
        if self._fcidump is not None:
            stated = self._fcidump.header.ms2 is not None and not arguments.charge
            in_file = {"charge": True, "spin": stated}
        else:
            geometry = self.geometries[number - 1]
            in_file = {
                "charge": geometry.charge is not None,
                "spin": geometry.state(arguments.charge, None)[1] is not None,
                "unit": geometry.file_unit != "angstrom",
            }
        flags = {"charge": arguments.charge, "spin": self._spin, "unit": arguments.unit}
        return {
            name: "flag" if flags[name] is not None else "file" if stated else "default"
            for name, stated in in_file.items()
        }

    def _open_fcidump(self) -> Fcidump:
        arguments = self._arguments
        names = ("basis", "ecp", "unit", "frozen_core")
        if given := [flag(name) for name in names if getattr(arguments, name)]:
            raise ValueError(
                f"An FCIDUMP file holds finished integrals, so options such as {given[0]} do not "
                "apply. Use --active-space to leave orbitals out."
            )
        return Fcidump(
            arguments.file,
            spin=self._spin,
            charge=arguments.charge or 0,
            active_space=self._space,
            active_orbitals=arguments.active_orbitals,
            irrep=arguments.irrep,
            keep_orbitals=arguments.keep_orbitals,
            use_isym=not arguments.occupied,
        )

    def _open_xyz(self) -> None:
        arguments = self._arguments
        if arguments.keep_orbitals:
            raise ValueError("An XYZ file has no orbitals to keep. Leave out --keep-orbitals.")
        self.geometries = read_xyz(arguments.file, unit=arguments.unit)
        first = self.geometries[0]
        if (ion := _ION.search(first.comment)) and {first.charge, arguments.charge} == {None}:
            doubt = Diagnostic(
                "ambiguous_charge",
                f"The comment says {ion[0]!r} but gives no charge, so the molecule is taken to be "
                "neutral.",
                (Remedy("set it with {}", "charge"),),
            )
            _LOGGER.warning("%s", doubt)
        # A scan goes on past a bad frame, but options that fit no frame are one error.
        if len(self) > 1 and not arguments.list_orbitals:
            for number in range(1, len(self) + 1):
                with suppress(ValueError):
                    return self._molecule(number).check_size()
            self._molecule(1).check_size()

    def _molecule(self, number: int) -> Molecule:
        arguments = self._arguments
        return Molecule(
            self.geometries[number - 1],
            basis=arguments.basis or "sto-3g",
            charge=arguments.charge,
            spin=self._spin,
            frozen_core=arguments.frozen_core,
            active_space=self._space,
            active_orbitals=arguments.active_orbitals,
            irrep=arguments.irrep,
            ecp=arguments.ecp,
        )
