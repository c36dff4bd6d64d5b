"""Everything that the command says: the answer, and on standard error progress and warnings."""

import json
import logging
import math
import os
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry import scf
from qiskit_pqe.cli.wording import diagnostic_record, render
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.storage import Json

#: Seconds between lines of progress in a log, and before an SCF counts as long.
_PAUSE = 2.0


class Console(logging.Handler):
    """Speaks for the library too, whose warnings and log it takes while :meth:`listening`.

    Attributes:
        frame: The number of the frame in hand and how many there are, or None outside a scan.
        offset: What to add to the solver's energies to make them total ones.
    """

    def __init__(self, arguments: Namespace) -> None:
        super().__init__()
        self._arguments, self._live = arguments, sys.stderr.isatty()
        self._warnings: dict[str, Json] = {}
        self._iteration_due, self._scf_due = 0.0, time.monotonic() + _PAUSE
        self.frame: tuple[int, int] | None = None
        self.offset = 0.0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Show the library's warnings, and those of IBM's service, as single lines."""
        package, cycles = logging.getLogger("qiskit_pqe"), logging.getLogger(scf.__name__)
        level = cycles.level
        package.addHandler(self)
        cycles.setLevel(logging.DEBUG)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                warnings.simplefilter("always", ConvergenceWarning)
                for module in ("qiskit_pqe", r"qiskit_ibm_runtime\.qiskit_runtime_service"):
                    warnings.filterwarnings("always", category=UserWarning, module=module)
                warnings.showwarning = lambda message, *_, **__: self.warn(message)
                yield
        finally:
            package.removeHandler(self)
            cycles.setLevel(level)
            self._clear()

    def emit(self, record: logging.LogRecord) -> None:
        """Show a record of the library's log, if it is a warning or a cycle of the SCF."""
        if record.levelno >= logging.WARNING:
            match record.msg, record.args:
                case "%s", (Diagnostic() as diagnostic,):
                    self.warn(diagnostic)
                case _:
                    self.warn(record.getMessage())
        elif record.name == scf.__name__ and (self._live or time.monotonic() > self._scf_due):
            self._scf_due = time.monotonic() + _PAUSE
            self._progress(record.getMessage())

    def iteration(self, count: int, _: Floats, energy: float, metadata: Json) -> None:
        """Show an iteration; this is the solver's callback."""
        if self._live or time.monotonic() > self._iteration_due:
            self._iteration_due = self._scf_due = time.monotonic() + _PAUSE
            self._progress(
                f"iteration {count}: E = {energy + self.offset:.8f}, "
                f"|r| = {metadata['residual_norm']:.1e}, {metadata['num_amplitudes']} amplitudes"
            )

    def warn(self, message: object) -> None:
        """Show a warning once, with its frame if there are several, and keep it for the JSON."""
        diagnostic = Diagnostic.of(message)
        frame = self._frame_of(diagnostic)
        diagnostic = replace(diagnostic, coordinate=None)
        text = (f"Frame {frame}: " if frame else "") + render(diagnostic, self._arguments)
        if text not in self._warnings:
            record = diagnostic_record(diagnostic, self._arguments)
            self._warnings[text] = record | {"frame": frame} if frame else record
            self.say(f"qiskit-pqe: warning: {text}")

    def _frame_of(self, diagnostic: Diagnostic) -> int | None:
        """Return the number of the frame that a diagnostic is about, if it is about one."""
        if diagnostic.coordinate is not None:  # The command scans over the numbers of the frames.
            return int(diagnostic.coordinate)
        return self.frame[0] if self.frame and not diagnostic.code.startswith("scan_") else None

    def error(self, message: object) -> None:
        """Show why the command ends."""
        self.say(f"qiskit-pqe: error: {render(Diagnostic.of(message), self._arguments)}")

    def say(self, text: str) -> None:
        """Print to standard error."""
        self._clear()
        print(text, file=sys.stderr)

    def answer(self, text: str, content: Json) -> None:
        """Print the text, or with ``--json`` the content and every warning so far."""
        self._clear()
        if self._arguments.json:
            said = {"warnings": list(self._warnings), "diagnostics": list(self._warnings.values())}
            text = json.dumps(_finite(content | said), indent=2)
        try:
            print(text, flush=True)
        except BrokenPipeError:
            # A reader such as `head` has left. The files are still to be written.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def _progress(self, line: str) -> None:
        """Rewrite a terminal's last line, or add one to a log."""
        if not self._arguments.quiet:
            self._clear()
            prefix = "frame {}/{}, ".format(*self.frame) if self.frame else ""
            print(prefix + line, end="" if self._live else "\n", file=sys.stderr, flush=True)

    def _clear(self) -> None:
        if self._live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _finite(value: object) -> object:
    """Put null for the numbers that JSON does not have."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
