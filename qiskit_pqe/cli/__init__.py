"""The ``qiskit-pqe`` command. Exit 0: converged; 1: not converged; 2: bad input."""

import sys
from collections.abc import Sequence

from qiskit_pqe.cli.arguments import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = parse(argv)
    try:
        # Imported only now, so that --help need not wait for Qiskit.
        from qiskit_pqe.cli.command import run

        return run(arguments)
    except KeyboardInterrupt:
        advice = " Run the same command to resume." if arguments.checkpoint else ""
        print(f"\nqiskit-pqe: interrupted.{advice}", file=sys.stderr)
        return 130
