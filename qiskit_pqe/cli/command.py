"""From arguments to a result."""

import sys
from argparse import Namespace
from dataclasses import asdict

from qiskit.exceptions import QiskitError

from qiskit_pqe.chemistry.coordinate import Coordinate, varying_coordinate
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.cli import backends, outputs, report
from qiskit_pqe.cli.console import Console
from qiskit_pqe.cli.inputs import Input
from qiskit_pqe.cli.keywords import keywords_of
from qiskit_pqe.cli.record import Subject, orbital_records, property_record, result_record
from qiskit_pqe.cli.wording import render
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.exceptions import JobError
from qiskit_pqe.formats.table import write_csv
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import Json
from qiskit_pqe.workflows.scan.curve import ScanInterrupted, scan
from qiskit_pqe.workflows.scan.result import ScanResult, state_table
from qiskit_pqe.workflows.solve import estimate_cost, options_for_cost, solve


def run(arguments: Namespace) -> int:
    """Run the command, turning warnings and errors into single lines."""
    console = Console(arguments)
    with console.listening():
        try:
            outputs.check_outputs(arguments)
            return _Command(arguments, console).execute()
        except JobError as error:
            console.error(getattr(error, "diagnostic", error.message))
            return 1
        except (ValueError, OSError, ImportError, MemoryError, QiskitError) as error:
            console.error(error if str(error) else type(error).__name__)
            return 2


class _Command:
    """One run of the command: it builds each frame's problem, solves it and reports."""

    def __init__(self, arguments: Namespace, console: Console) -> None:
        self._arguments, self._console, self._input = arguments, console, Input(arguments)
        self._subjects: dict[int, Subject] = {}

    def execute(self) -> int:
        """Do what the arguments ask for, and return the exit code."""
        arguments, frames = self._arguments, len(self._input)
        if arguments.list_orbitals:
            records = orbital_records(*self._input.frame(1).listing())
            self._console.answer(report.orbital_table(records), {"orbitals": records})
            return 0
        keywords, problem = keywords_of(arguments), None
        if arguments.dry_run or arguments.backend not in (*backends.BUILT_IN, "aer"):
            problem = self._build(1)
            options = options_for_cost(method=arguments.method, **keywords)
            cost = estimate_cost(problem, options).times(frames)
            subject = self._subjects[1].record()
            text = f"{report.heading(subject)}\n{cost}"
            text += f"\n  The totals are for all {frames} frames." if frames > 1 else ""
            if arguments.dry_run:
                content = {"total_energy": None, "converged": False, "cost": asdict(cost)}
                self._console.answer(text, content | subject)
                return 0
            self._console.say(text)
            if arguments.checkpoint is not None and arguments.checkpoint.exists():
                self._console.say(
                    f"Resuming from {arguments.checkpoint}. The estimate is for the whole run, and "
                    "the jobs that have finished are not sent again."
                )
            if backends.is_device(arguments.backend):
                if not arguments.yes:
                    _confirm(arguments.backend)
                keywords.setdefault("max_shots", cost.budget or None)
        keywords |= {"callback": self._console.iteration, "checkpoint": arguments.checkpoint}
        options = RunOptions.from_keywords(method=arguments.method, **keywords)
        return self._scan(options) if frames > 1 else self._solve(options, problem)

    def _build(self, number: int) -> Problem:
        """Return the problem of a frame, counted from 1, and note what it asks for."""
        frames = len(self._input)
        self._console.frame = (number, frames) if frames > 1 else None
        problem = self._input.problem(number)
        self._console.offset = problem.offset
        self._subjects[number] = Subject.of(self._input, number, problem)
        return problem

    def _solve(self, options: RunOptions, problem: Problem | None) -> int:
        problem = problem or self._build(1)
        result = solve(problem, options)
        record = result_record(result, self._subjects[1], self._arguments)
        record |= property_record(problem, result)
        self._console.answer(report.summary(result, record), record)
        self._write(result, [record], None)
        return 0 if result.converged else 1

    def _scan(self, options: RunOptions) -> int:
        numbers = range(1, len(self._input) + 1)
        try:
            curve = scan(self._build, numbers, options)
        except ScanInterrupted as interruption:
            if any(interruption.result.results):
                self._report(interruption.result)
            raise
        self._report(curve)
        return 0 if curve.converged else 1

    def _report(self, curve: ScanResult) -> None:
        arguments, console = self._arguments, self._console
        coordinate = varying_coordinate(self._input.geometries)
        console.frame = None
        records: list[Json] = [
            {
                "total_energy": None,
                "converged": False,
                "message": render(Diagnostic.of(error), arguments),
            }
            if result is None
            else result_record(result, self._subjects[k + 1], arguments)
            | {"crossing": coordinate is not None and k in curve.crossings}
            for k, (result, error) in enumerate(zip(curve.results, curve.failures, strict=True))
        ]
        for record, numbers in zip(records, curve.curves, strict=False):
            for state, number in zip(record.get("states", ()), numbers, strict=True):
                state["curve"] = number
        solved = [record for record in records if "formula" in record]
        # What the frames disagree on is null here, and stands in each frame.
        shared = {
            name: solved[0][name] if all(r[name] == solved[0][name] for r in solved) else None
            for name in [*next(iter(self._subjects.values())).record(), "energy_source"]
        }
        content = {
            "total_energy": [record["total_energy"] for record in records],
            "converged": curve.converged,
            "coordinate": coordinate and asdict(coordinate),
        }
        text = report.curve(records, coordinate, state_table(curve, "Frame"))
        console.answer(text, content | shared | {"frames": records})
        self._write(curve, records, coordinate)

    def _write(
        self, result: PQEResult | ScanResult, records: list[Json], coordinate: Coordinate | None
    ) -> None:
        """Write the files that ``--save``, ``--csv`` and ``--plot`` name."""
        arguments = self._arguments
        if arguments.save:
            result.save(arguments.save)
        if arguments.csv:
            comments = [geometry.comment for geometry in self._input.geometries]
            write_csv(arguments.csv, report.csv_rows(records, coordinate, comments))
        if arguments.plot:
            outputs.plot(arguments.plot, result, coordinate)


def _confirm(name: str) -> None:
    """Ask at the terminal whether to pay for a run on a device, and raise unless it is agreed."""
    if sys.stdin is not None and sys.stdin.isatty():
        print(f"Submit to {name}? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() in ("y", "yes"):
            return
    raise ValueError(f"Nothing was submitted to {name}. Pass --yes to accept the cost above.")
