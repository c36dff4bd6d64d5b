"""Plots of results (extra ``plot``). Each takes optional axes and returns its figure."""

from typing import Any

import numpy as np

from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.scan_result import ScanResult

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise ImportError("Plots need matplotlib. Install the extra 'plot'.") from None

__all__ = ["plot_convergence", "plot_curve", "plot_growth"]


def plot_convergence(result: Any, *, exact: float | None = None, ax: Axes | None = None) -> Figure:
    """Plot the residual norm and the energy's distance from its end, vector by vector.

    Args:
        result: A :class:`~qiskit_pqe.PQEResult`, or Nature's result around one.
        exact: A total energy to measure from, in place of the final one.
        ax: Where to draw.
    """
    result = _raw(result)
    ax = _axes(ax, "Residual vectors", "Hartree", integer=True)
    counts = np.arange(1, len(result.history) + 1)
    goal = result.total_energy if exact is None else exact
    distances = [abs(row.energy + result.energy_offset - goal) for row in result.history]
    ax.plot(
        counts,
        _positive([row.residual_norm for row in result.history]),
        "o-",
        label="Residual norm",
    )
    ax.plot(
        counts, _positive(distances), "s-", label=f"|E − {'final' if exact is None else 'exact'} E|"
    )
    if any(floors := [row.residual_std for row in result.history]):
        ax.plot(counts, _positive(floors), "--", color="gray", label="Noise in the residual")
    return _finish(ax, log=True)


def plot_growth(result: Any, *, exact: float | None = None, ax: Axes | None = None) -> Figure:
    """Plot SPQE's energy against the size of its ansatz, round by round.

    Args:
        result: The result of SPQE, or Nature's result around it.
        exact: A total energy; if given, the error is shown on a logarithmic axis.
        ax: Where to draw.
    """
    result = _raw(result)
    if result.method != "spqe":
        raise ValueError("Only SPQE grows its ansatz. Use plot_convergence for PQE.")
    label = "Energy (hartree)" if exact is None else "Energy error (hartree)"
    ax = _axes(ax, "Amplitudes", label, integer=True)
    sizes = [0, *(row.num_amplitudes for row in result.rounds)]
    energies = np.array([result.reference_energy, *(row.energy for row in result.rounds)])

    def shown(totals: Any) -> Any:
        return totals if exact is None else _positive(np.abs(np.subtract(totals, exact)))

    ax.plot(sizes, shown(energies + result.energy_offset), "o-", label="SPQE")
    if result.corrected_energy is not None:
        ax.plot(sizes[-1:], shown([result.corrected_energy]), "*", ms=11, label="With correction")
    return _finish(ax, log=exact is not None)


def plot_curve(scan: ScanResult, *, xlabel: str = "Coordinate", ax: Axes | None = None) -> Figure:
    """Plot a scan beside its reference energies, and mark the points that did not converge."""
    ax = _axes(ax, xlabel, "Energy (hartree)", integer=all(c == int(c) for c in scan.coordinates))
    solved = [(c, r) for c, r in zip(scan.coordinates, scan.results, strict=True) if r is not None]
    x, results = [c for c, _ in solved], [r for _, r in solved]
    references = [r.reference_energy + r.energy_offset for r in results]
    ax.plot(x, references, ":", color="gray", label="Reference determinant")
    energies, errors = [r.total_energy for r in results], [r.energy_std for r in results]
    name = results[0].method.upper() if results else "PQE"
    ax.errorbar(x, energies, errors if any(errors) else None, fmt="o-", label=name)
    if doubtful := [(c, r.total_energy) for c, r in solved if not r.converged]:
        ax.plot(*zip(*doubtful, strict=True), "rx", ms=11, label="Not converged")
    return _finish(ax, log=False)


def _raw(result: Any) -> PQEResult:
    raw = getattr(result, "raw_result", result)
    if not isinstance(raw, PQEResult):
        raise TypeError(f"Expected the result of PQE or SPQE, got {type(raw).__name__}.")
    return raw


def _positive(values: Any) -> Any:
    """Hide what a logarithmic axis cannot show, and what is only rounding."""
    return np.where(np.asarray(values) > 1e-13, values, np.nan)


def _axes(ax: Axes | None, xlabel: str, ylabel: str, *, integer: bool) -> Axes:
    if ax is None:
        _, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if integer:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.3)
    return ax


def _finish(ax: Axes, *, log: bool) -> Any:
    if not log:
        ax.ticklabel_format(axis="y", useOffset=False)
    elif any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
        ax.set_yscale("log")
    ax.legend()
    return ax.figure
