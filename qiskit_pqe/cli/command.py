"""From arguments to a result."""

import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit_nature.second_q import mappers

from qiskit_pqe.cli import backends, report
from qiskit_pqe.exceptions import ConvergenceWarning, JobError
from qiskit_pqe.formats import file_kind, molecule_problem, read_fcidump, read_xyz
from qiskit_pqe.workflows.scan import scan
from qiskit_pqe.workflows.solve import estimate_cost, solve

_PASSED_ON = (
    "excitations",
    "omega",
    "max_rank",
    "correction",
    "initial_point",
    "tol",
    "maxiter",
    "precision",
    "measurement",
    "max_shots",
)
_PLOT_FORMATS = (".png", ".pdf", ".svg")


def run(arguments: Namespace) -> int:
    """Run the command, turning warnings and errors into single lines."""
    progress, notes = report.Progress(arguments.quiet), []

    def say(kind: str, text: object) -> None:
        progress.clear()
        print(f"qiskit-pqe: {kind}: {report.one_line(text)}", file=sys.stderr)

    def show_warning(message: object, *_: Any, **__: Any) -> None:
        notes.append(report.one_line(message))
        say("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("always", category=ConvergenceWarning)
        warnings.showwarning = show_warning
        try:
            return _execute(arguments, progress, notes)
        except JobError as error:
            say("error", error.message)
            return 1
        except (ValueError, OSError, ImportError, MemoryError, QiskitError) as error:
            say("error", error)
            return 2


def _execute(arguments: Namespace, progress: report.Progress, notes: list[str]) -> int:
    _check_outputs(arguments)
    builders = _builders(arguments)
    options = _options(arguments)

    def emit(text: object, content: dict[str, Any]) -> None:
        progress.clear()
        shown = json.dumps(content | {"warnings": notes}, indent=2) if arguments.json else text
        try:
            print(shown, flush=True)
        except BrokenPipeError:
            # A reader such as `head` has left. The files are still to be written.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def build(frame: int) -> Any:
        problem = builders[frame - 1]()
        progress.prefix = f"frame {frame}/{len(builders)}, " if len(builders) > 1 else ""
        progress.offset = sum(problem.hamiltonian.constants.values())
        return problem

    if arguments.dry_run or arguments.backend not in ("exact", "aer"):
        cost = estimate_cost(build(1), arguments.method, **options)
        text = f"{cost}\n  for each of {len(builders)} frames" if len(builders) > 1 else str(cost)
        if arguments.dry_run:
            emit(text, {"total_energy": None, "converged": False, "cost": asdict(cost)})
            return 0
        print(text, file=sys.stderr)
        if backends.is_device(arguments.backend) and not arguments.yes:
            _confirm(arguments.backend)

    options |= {"callback": progress, "checkpoint": arguments.checkpoint}
    result: Any
    if len(builders) > 1:
        result = scan(build, range(1, len(builders) + 1), arguments.method, **options)
        emit(result, report.scan_json(result))
    else:
        interpreted = solve(build(1), arguments.method, **options)
        result = interpreted.raw_result
        emit(report.summary(interpreted), report.result_json(interpreted))
    if arguments.save:
        result.save(arguments.save)
    if arguments.plot:
        _plot(result, arguments, is_scan=len(builders) > 1)
    return 0 if result.converged else 1


def _builders(arguments: Namespace) -> list[Callable[[], Any]]:
    """Return a function for each frame of the input that builds its problem."""
    active = None if arguments.active_space is None else tuple(arguments.active_space)
    shared = {"charge": arguments.charge, "spin": arguments.spin, "active_space": active}
    if file_kind(arguments.file) == "fcidump":
        if arguments.basis or arguments.frozen_core:
            raise ValueError(
                "An FCIDUMP file holds finished integrals, so --basis and --frozen-core do not "
                "apply. Use --active-space to leave orbitals out."
            )
        return [cache(partial(read_fcidump, arguments.file, **shared))]
    shared |= {"basis": arguments.basis or "sto-3g", "frozen_core": arguments.frozen_core}
    return [cache(partial(molecule_problem, frame, **shared)) for frame in read_xyz(arguments.file)]


def _options(arguments: Namespace) -> dict[str, Any]:
    options = {
        name: value for name in _PASSED_ON if (value := getattr(arguments, name)) is not None
    }
    estimator, sampler = backends.primitives(arguments.backend, arguments.seed)
    needs_sampler = arguments.method == "spqe" or arguments.correction
    return options | {
        "estimator": estimator,
        "sampler": sampler if needs_sampler else None,
        "mapper": partial(_mapper, arguments.mapper, arguments.taper),
    }


def _mapper(name: str, taper: bool, problem: Any) -> Any:
    mapper = {
        "jordan-wigner": mappers.JordanWignerMapper(),
        "interleaved": mappers.InterleavedQubitMapper(mappers.JordanWignerMapper()),
        "parity": mappers.ParityMapper(problem.num_particles),
        "bravyi-kitaev": mappers.BravyiKitaevMapper(),
    }[name]
    return problem.get_tapered_mapper(mapper) if taper else mapper


def _check_outputs(arguments: Namespace) -> None:
    """Find out before the work, not after it, that its results could not be written."""
    taken = {arguments.file.resolve(): "the input"}
    for flag in ("checkpoint", "save", "plot"):
        path: Path | None = getattr(arguments, flag)
        if path is None:
            continue
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"--{flag} cannot write {path}. Name a file in a writable folder.")
        if (other := taken.setdefault(path.resolve(), f"--{flag}")) != f"--{flag}":
            raise ValueError(f"--{flag} would overwrite {other}, {path}. Name another file.")
    if arguments.plot:
        if arguments.plot.suffix.lower() not in _PLOT_FORMATS:
            raise ValueError(f"--plot needs a name ending in {', '.join(_PLOT_FORMATS)}.")
        import qiskit_pqe.plotting  # noqa: F401


def _confirm(name: str) -> None:
    if sys.stdin.isatty():
        print(f"Submit to {name}? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() in ("y", "yes"):
            return
    raise ValueError(f"Nothing was submitted to {name}. Pass --yes to accept the cost above.")


def _plot(result: Any, arguments: Namespace, *, is_scan: bool) -> None:
    from qiskit_pqe import plotting

    plotting.plt.switch_backend("agg")
    if is_scan:
        figure = plotting.plot_curve(result, xlabel="Frame")
    elif arguments.method == "spqe":
        figure = plotting.plot_growth(result)
    else:
        figure = plotting.plot_convergence(result)
    figure.savefig(arguments.plot, dpi=150)
    plotting.plt.close(figure)
