"""The command's arguments. This module imports nothing slow."""

import argparse
import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import NoReturn

from qiskit_pqe import __version__

MAPPERS = ("jordan-wigner", "interleaved", "parity", "bravyi-kitaev")

_EPILOG = """examples:
  qiskit-pqe water.xyz --basis 6-31g --frozen-core
  qiskit-pqe o2.xyz --frozen-core --method spqe --accuracy 0.001 --search
  qiskit-pqe water.xyz --frozen-core --states 5 --plot spectrum.png
  qiskit-pqe FCIDUMP --keep-orbitals --active-space 6 6 --json
  qiskit-pqe h2.xyz --mapper parity --backend fake_boston --accuracy 0.002

exit status: 0 converged, 1 not converged, 2 bad input"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qiskit-pqe: error: {message} (see --help)\n")


def flag(name: str) -> str:
    """Return the flag for a keyword."""
    return "--" + name.replace("_", "-")


def misplaced_options(method: str) -> tuple[str, ...]:
    """Return the options that belong to the other method."""
    return ("excitations",) if method == "spqe" else ("omega", "max_rank", "growth")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the arguments, or exit."""
    parser = _Parser(
        prog="qiskit-pqe",
        usage="%(prog)s FILE [options]",
        description="Find a molecule's lowest states with the projective quantum eigensolver.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="XYZ (several frames make a scan) or FCIDUMP")
    add("--version", action="version", version=f"%(prog)s {__version__}")
    for add_group in (_add_molecule, _add_state, _add_method, _add_backend, _add_output):
        add_group(parser)
    arguments = parser.parse_args(argv)
    if arguments.active_orbitals is not None:
        arguments.active_orbitals = list(chain(*arguments.active_orbitals))
    if conflict := _conflict(arguments):
        parser.error(conflict)
    return arguments


def _add_molecule(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("molecule (these override the file)").add_argument
    add("--basis", metavar="B", help="basis set, for XYZ (default: sto-3g)")
    add("--ecp", metavar="NAME", help="core potentials, for XYZ (default: those of the basis set)")
    add("--charge", type=int, metavar="Q", help="net charge (default: 0)")
    add("--spin", type=int, metavar="2S", help="unpaired electrons (default: the fewest)")
    add("--unit", choices=("angstrom", "bohr"), type=str.lower, help="of XYZ (default: angstrom)")


def _add_state(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("orbitals and state").add_argument
    add("--frozen-core", action="store_true", help="keep core orbitals doubly occupied, for XYZ")
    add("--active-space", type=int, nargs=2, metavar=("NE", "NO"), help="electrons and orbitals")
    add("--list-orbitals", action="store_true", help="show the orbitals and stop")
    add(
        "--active-orbitals",
        type=_numbers,
        nargs="+",
        metavar="N",
        help="by their listed numbers, from 0, such as: 16 19-22 29",
    )
    add("--keep-orbitals", action="store_true", help="use an FCIDUMP's orbitals as they are")
    add("--states", type=int, metavar="K", help="find the lowest K states, and print a spectrum")
    add("--spin-sq", type=float, metavar="X", help="only states with this <S^2>: 0, 0.75, 2, ...")
    add("--search", action="store_true", help="find the lowest state over irreps and higher spins")
    add("--irrep", metavar="NAME", help="solve for this irrep, such as B1, or a number of ORBSYM")
    add(
        "--occupied",
        type=_numbers,
        nargs=2,
        metavar=("ALPHA", "BETA"),
        help="the reference, in active orbitals from 0, such as: 0,1,3 0,1",
    )


def _add_method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("method").add_argument
    add("--method", choices=("pqe", "spqe"), default="pqe", type=str.lower, help="default: pqe")
    add(
        "--accuracy",
        type=float,
        metavar="EH",
        help="error to accept, in hartree; sets the tolerance, the shots and omega",
    )
    add("--excitations", metavar="RANKS", help="for pqe: sd (default), sdt, sdtq, ... or full")
    add("--omega", type=float, metavar="W", help="for spqe: selection threshold (default: 0.01)")
    add(
        "--growth",
        choices=("paper", "fast", "compact"),
        help="for spqe: how it grows (default: paper, or fast with --accuracy)",
    )
    add("--max-rank", type=int, metavar="N", help="for spqe: highest excitation rank")
    add("--correction", choices=("epstein-nesbet", "moller-plesset"), help="estimate what is left")
    add("--correction-rank", type=int, metavar="N", help="highest rank in that estimate")
    add("--initial-point", choices=("mp2", "ccsd"), help="starting amplitudes (default: zero)")
    add("--tol", type=float, metavar="T", help="residual norm to reach (default: 1e-5)")
    add("--maxiter", type=int, metavar="N", help="most iterations (default: 300)")
    add("--mapper", choices=MAPPERS, default=MAPPERS[0], help="parity also drops two qubits")
    add("--taper", action="store_true", help="drop a qubit for each Z2 symmetry")


def _add_backend(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("backend").add_argument
    add(
        "--backend",
        default="auto",
        type=str.lower,
        metavar="NAME",
        help="a built-in simulator: exact, sparse (for large basis sets) or auto (default); or "
        "aer, a fake device such as fake_boston, or an IBM device such as ibm_fez "
        "from your saved account",
    )
    add(
        "--measurement",
        choices=("three-point", "two-point", "grouped", "interference"),
        help="default: three-point, or grouped with --accuracy",
    )
    add(
        "--mitigation",
        choices=("folded", "reference", "none"),
        help="remove a device's bias (default: none, or folded on a device with --accuracy)",
    )
    add("--precision", type=float, metavar="P", help="the estimator's final precision")
    add(
        "--max-shots",
        type=float,
        metavar="N",
        help="stop at the best point within this budget (default on an IBM device: as estimated)",
    )
    add("--seed", type=int, metavar="N", help="seed for a simulated backend")
    add("--checkpoint", type=Path, metavar="PATH", help="record every job here, and resume from it")
    add("--dry-run", action="store_true", help="show the cost estimate and stop")
    add("--yes", action="store_true", help="submit to an IBM device without asking")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    add("--csv", type=Path, metavar="PATH", help="write a table with a row for each frame or state")
    add("--save", type=Path, metavar="PATH", help="store the whole result as versioned JSON")
    add(
        "--plot",
        type=Path,
        metavar="PATH",
        help="draw convergence, growth, spectrum or curve (png, pdf, svg)",
    )
    add("--quiet", action="store_true", help="show no progress")


def _numbers(text: str) -> list[int]:
    """Read orbital numbers such as ``0,2-4``. No numbers are written as an empty string."""
    numbers: list[int] = []
    for part in text.replace(",", " ").split():
        match = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", part)
        if not match or int(match[1]) > (last := int(match[2] or match[1])):
            raise argparse.ArgumentTypeError(f"expected numbers such as 0,2-4, got {text!r}")
        numbers += range(int(match[1]), last + 1)
    return numbers


def _conflict(arguments: argparse.Namespace) -> str | None:
    """Return why the arguments do not go together, if they do not."""
    for name in misplaced_options(arguments.method):
        if getattr(arguments, name) is not None:
            return f"{flag(name)} does not go with --method {arguments.method}"
    if arguments.seed is not None and arguments.seed < 0:
        return f"--seed must not be negative, got {arguments.seed}"
    for name in ("search", "irrep"):
        if arguments.occupied and getattr(arguments, name):
            return f"{flag(name)} chooses the reference, which --occupied fixes. Leave out one"
    if arguments.backend in ("auto", "exact", "sparse"):
        for name in ("measurement", "mitigation"):
            if (value := getattr(arguments, name)) in (
                "grouped",
                "interference",
                "folded",
                "reference",
            ):
                return f"{flag(name)} {value} takes shots. Name a --backend, such as aer"
    return None
