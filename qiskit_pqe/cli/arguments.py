"""The command's arguments. This module imports nothing slow."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from qiskit_pqe import __version__

MAPPERS = ("jordan-wigner", "interleaved", "parity", "bravyi-kitaev")

_EPILOG = """examples:
  qiskit-pqe water.xyz --basis 6-31g --frozen-core
  qiskit-pqe FCIDUMP --method spqe --omega 0.005 --json
  qiskit-pqe h2.xyz --mapper parity --backend fake_manila --checkpoint run.json

exit status: 0 converged, 1 not converged, 2 bad input"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qiskit-pqe: error: {message} (see --help)\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the arguments, or exit."""
    parser = _Parser(
        prog="qiskit-pqe",
        usage="%(prog)s FILE [options]",
        description="Find a molecule's ground state with the projective quantum eigensolver.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="XYZ in Å (several frames make a scan) or FCIDUMP")
    add("--version", action="version", version=f"%(prog)s {__version__}")

    add = parser.add_argument_group("molecule").add_argument
    add("--basis", metavar="B", help="basis set, for XYZ (default: sto-3g)")
    add("--charge", type=int, default=0, metavar="Q", help="net charge (default: 0)")
    add("--spin", type=int, metavar="2S", help="unpaired electrons (default: lowest, or MS2)")
    add("--frozen-core", action="store_true", help="keep core orbitals doubly occupied, for XYZ")
    add("--active-space", type=int, nargs=2, metavar=("NE", "NO"), help="electrons and orbitals")

    add = parser.add_argument_group("method").add_argument
    add("--method", choices=("pqe", "spqe"), default="pqe", type=str.lower, help="default: pqe")
    add("--excitations", metavar="RANKS", help="for pqe: sd (default), sdt, sdtq, ... or full")
    add("--omega", type=float, metavar="W", help="for spqe: selection threshold (default: 0.01)")
    add("--max-rank", type=int, metavar="N", help="for spqe: highest excitation rank")
    add("--correction", choices=("epstein-nesbet", "moller-plesset"), help="estimate what is left")
    add("--initial-point", choices=("mp2", "ccsd"), help="starting amplitudes (default: zero)")
    add("--tol", type=float, metavar="T", help="residual norm to reach (default: 1e-5)")
    add("--maxiter", type=int, metavar="N", help="most residual vectors (default: 300)")
    add("--mapper", choices=MAPPERS, default=MAPPERS[0], help="parity also drops two qubits")
    add("--taper", action="store_true", help="drop a qubit for each Z2 symmetry")

    add = parser.add_argument_group("backend").add_argument
    add(
        "--backend",
        default="exact",
        type=str.lower,
        metavar="NAME",
        help="exact (default), aer, a fake device such as fake_manila, or an IBM device such as "
        "ibm_fez from your saved account",
    )
    add("--precision", type=float, metavar="P", help="the estimator's final precision")
    add("--measurement", choices=("three-point", "two-point"), help="default: three-point")
    add("--max-shots", type=float, metavar="N", help="stop at the best point within this budget")
    add("--seed", type=int, metavar="N", help="seed for a simulated backend")
    add("--checkpoint", type=Path, metavar="PATH", help="record every job here, and resume from it")
    add("--dry-run", action="store_true", help="show the cost estimate and stop")
    add("--yes", action="store_true", help="submit to an IBM device without asking")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    add("--save", type=Path, metavar="PATH", help="store the whole result as versioned JSON")
    add(
        "--plot",
        type=Path,
        metavar="PATH",
        help="draw convergence, growth or curve (png, pdf, svg)",
    )
    add("--quiet", action="store_true", help="show no progress")

    arguments = parser.parse_args(argv)
    misplaced = ("excitations",) if arguments.method == "spqe" else ("omega", "max_rank")
    for name in misplaced:
        if getattr(arguments, name) is not None:
            parser.error(f"--{name.replace('_', '-')} does not go with --method {arguments.method}")
    if arguments.seed is not None and arguments.seed < 0:
        parser.error(f"--seed must not be negative, got {arguments.seed}")
    return arguments
