"""Plots of results (extra ``plot``). Each takes optional axes and returns its figure."""

from itertools import pairwise
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from qiskit_pqe.arrays import Floats
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.scan.result import ScanResult

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise ImportError("Plots need matplotlib. Install the extra 'plot'.") from None

__all__ = ["plot_convergence", "plot_curve", "plot_growth"]


class _NatureResult(Protocol):
    @property
    def raw_result(self) -> object: ...


Result: TypeAlias = PQEResult | _NatureResult

#: Differences of total energies below this are rounding.
_ROUNDING = 1e-13


def plot_convergence(
    result: Result, *, exact: float | None = None, ax: Axes | None = None
) -> Figure:
    """Plot the residual norm and the energy's distance from its end at each iteration.

    Args:
        result: A :class:`~qiskit_pqe.PQEResult`, or Nature's result around one.
        exact: A total energy to measure from, in place of the final one.
        ax: Where to draw.
    """
    raw = _raw(result)
    ax = _axes(ax, "Iteration", "Hartree", integer=True)
    counts = np.arange(1, len(raw.history) + 1)
    name, goal = ("final", raw.total_energy) if exact is None else ("exact", exact)
    norms = [row.residual_norm for row in raw.history]
    distances = [abs(row.energy + raw.energy_offset - goal) for row in raw.history]
    ax.plot(counts, _positive(norms), "o-", label="Residual norm")
    ax.plot(counts, _positive(distances), "s-", label=f"|E − {name} E|")
    if any(floors := [row.residual_std for row in raw.history]):
        ax.plot(counts, _positive(floors), "--", color="gray", label="Noise in the residual")
    return _finish(ax, log=True)


def plot_growth(result: Result, *, exact: float | None = None, ax: Axes | None = None) -> Figure:
    """Plot SPQE's error, and the residual that it leaves out, against the size of its ansatz.

    Args:
        result: The result of SPQE, or Nature's result around it.
        exact: A total energy to measure from. By default it is the corrected energy, or without a
            correction the final one.
        ax: Where to draw.
    """
    raw = _raw(result)
    if raw.method != "spqe":
        raise ValueError("Only SPQE grows its ansatz. Use plot_convergence for PQE.")
    known = {"exact": exact, "corrected": raw.corrected_energy, "final": raw.total_energy}
    name, goal = next((name, energy) for name, energy in known.items() if energy is not None)
    ax = _axes(ax, "Amplitudes", f"|E − {name} E| (hartree)", integer=True)
    sizes = [0, *(row.num_amplitudes for row in raw.rounds)]
    energies = np.array([raw.reference_energy, *(row.energy for row in raw.rounds)])
    # Under noise the result's energy is a fresh measurement, not that of the last round.
    energies[-1] = raw.eigenvalue
    ax.plot(sizes, _positive(np.abs(energies + raw.energy_offset - goal)), "o-", label="SPQE")
    if exact is not None and raw.corrected_energy is not None:
        error = _positive([abs(raw.corrected_energy - exact)])
        ax.plot(sizes[-1:], error, "*", ms=11, label="With correction")
    # A round records the residual that the ansatz before it left out.
    norms = [*(row.left_out_norm for row in raw.rounds), raw.error_radius or 0.0]
    ax.plot(sizes, _positive(norms), ".--", color="gray", label="Residual norm left out")
    return _finish(ax, log=True)


def plot_curve(scan: ScanResult, *, xlabel: str = "Coordinate", ax: Axes | None = None) -> Figure:
    """Plot a scan beside its reference energies, with its crossings and unconverged points."""
    ax = _axes(ax, xlabel, "Energy (hartree)", integer=all(c == int(c) for c in scan.coordinates))
    solved = {k: result for k, result in enumerate(scan.results) if result is not None}
    x, results = [scan.coordinates[k] for k in solved], list(solved.values())
    references = [r.reference_energy + r.energy_offset for r in results]
    ax.plot(x, references, ":", color="gray", label="Reference determinant")
    energies, errors = [r.total_energy for r in results], [r.energy_std for r in results]
    name = results[0].method.upper() if results else "PQE"
    ax.errorbar(x, energies, errors if any(errors) else None, fmt="o-", label=name)
    crossings = [pair for pair in pairwise(solved) if pair[1] in scan.crossings]
    for count, (before, after) in enumerate(crossings):
        states = (scan.states[before], scan.states[after])
        label = " → ".join(map(str, states)) if len({*states} - {None}) == 2 else "Change of state"
        ends = (scan.coordinates[before], scan.coordinates[after])
        ax.axvspan(*ends, color=f"C{1 + count % 9}", alpha=0.2, lw=0, label=label)
    if doubtful := [
        (c, r.total_energy) for c, r in zip(x, results, strict=True) if not r.converged
    ]:
        ax.plot(*zip(*doubtful, strict=True), "rx", ms=11, label="Not converged")
    return _finish(ax, log=False)


def _raw(result: Result) -> PQEResult:
    raw = getattr(result, "raw_result", result)
    if not isinstance(raw, PQEResult):
        raise TypeError(f"Expected the result of PQE or SPQE, got {type(raw).__name__}.")
    return raw


def _positive(values: ArrayLike) -> Floats:
    """Hide what a logarithmic axis cannot show, and what is only rounding."""
    return np.where(np.asarray(values) > _ROUNDING, values, np.nan)


def _axes(ax: Axes | None, xlabel: str, ylabel: str, *, integer: bool) -> Axes:
    if ax is None:
        _, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if integer:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.grid(alpha=0.3)
    return ax


def _finish(ax: Axes, *, log: bool) -> Figure:
    if not log:
        ax.ticklabel_format(axis="y", useOffset=False)
    elif any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
        ax.set_yscale("log")
    ax.legend()
    return cast(Figure, ax.figure)
