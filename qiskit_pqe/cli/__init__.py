"""The ``qiskit-pqe`` command. Exit 0: converged; 1: not converged; 2: bad input."""

import atexit
import gc
import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from qiskit_pqe.cli.arguments import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal without Å or ± must not lose a run
        sys.stdout.reconfigure(errors="replace")
    arguments = parse(argv)
    try:
        # Imported only now, so that --help need not wait for Qiskit.
        with _kept_for_good() if argv is None else nullcontext():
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


@contextmanager
def _kept_for_good() -> Iterator[None]:
    """Spare the garbage collector the objects that last as long as the command's own process.

    Imports make a great many of them, and it would visit them all again and again.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)
