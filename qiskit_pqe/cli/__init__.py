"""The ``qiskit-pqe`` command. Exit 0: converged; 1: not converged; 2: bad input."""

import io
import sys
from collections.abc import Sequence

from qiskit_pqe.cli.arguments import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal without Å or ± must not lose a run
        sys.stdout.reconfigure(errors="replace")
    arguments = parse(argv)
    try:
        # Imported only now, so that --help need not wait for Qiskit.
        from qiskit_pqe.cli.command import run

        return run(arguments)
    except KeyboardInterrupt:
        advice = " Run the same command to resume." if arguments.checkpoint else ""
        print(f"\nqiskit-pqe: interrupted.{advice}", file=sys.stderr)
        return 130
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        print(
            f"qiskit-pqe: error: unexpected {cause} (please report this, with the output of the "
            "same command under PYTHONDEVMODE=1)",
            file=sys.stderr,
        )
        return 1
