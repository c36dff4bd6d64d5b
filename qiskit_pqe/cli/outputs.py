"""The files that the command writes."""

import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from qiskit_pqe.chemistry.coordinate import Coordinate
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.scan.result import ScanResult

_PLOT_FORMATS = (".png", ".pdf", ".svg")


def check_outputs(arguments: Namespace) -> None:
    """Find out before the work, not after it, that its results could not be written."""
    taken = {arguments.file.resolve(): "the input"}
    for flag in ("checkpoint", "save", "csv", "plot"):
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


def plot(path: Path, result: PQEResult | ScanResult, coordinate: Coordinate | None) -> None:
    """Draw the curves of a scan, a spectrum, the growth of SPQE or the convergence of PQE."""
    from qiskit_pqe import plotting

    plotting.plt.switch_backend("agg")
    if isinstance(result, PQEResult):
        draw = plotting.plot_growth if result.method == "spqe" else plotting.plot_convergence
        figure = plotting.plot_spectrum(result) if len(result.states) > 1 else draw(result)
    elif coordinate is None:
        figure = plotting.plot_curve(result, xlabel="Frame")
    else:
        curve: ScanResult = result
        along = replace(curve, coordinates=coordinate.values)
        figure = plotting.plot_curve(along, xlabel=f"{coordinate.name} / {coordinate.unit}")
    figure.savefig(path, dpi=150)
    plotting.plt.close(figure)
