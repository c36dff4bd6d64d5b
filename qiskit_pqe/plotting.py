"""Plots of results (extra ``plot``). Each takes optional axes and returns its figure."""

from itertools import cycle, pairwise
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from pyscf.data.nist import HARTREE2EV

from qiskit_pqe.arrays import Floats
from qiskit_pqe.solvers.candidate import state_label
from qiskit_pqe.solvers.excited.eigenstate import Eigenstate
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.scan.following import curve_label
from qiskit_pqe.workflows.scan.result import ScanResult

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise ImportError("Plots need matplotlib. Install the extra 'plot'.") from None

__all__ = ["plot_convergence", "plot_curve", "plot_growth", "plot_spectrum"]


class _NatureResult(Protocol):
    @property
    def raw_result(self) -> object: ...


Result: TypeAlias = PQEResult | _NatureResult

#: Differences of total energies below this are rounding.
_ROUNDING = 1e-13
#: States this close, in electronvolts, make one line of a spectrum.
_ONE_LINE = 0.005
#: A line of a spectrum is named if it has this share of the tallest one's height.
_NAMED = 0.02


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
    """Plot a scan beside its reference energies, with its crossings and unconverged points.

    A scan of several states has a curve for each, and neither reference energies nor crossings.
    """
    ax = _axes(ax, xlabel, "Energy (hartree)", integer=all(c == int(c) for c in scan.coordinates))
    solved = {k: result for k, result in enumerate(scan.results) if result is not None}
    if len(scan.followed_states) > 1:
        _draw_states(ax, scan)
    else:
        _draw_lowest(ax, scan, solved)
    if doubtful := [
        (scan.coordinates[k], r.total_energy) for k, r in solved.items() if not r.converged
    ]:
        ax.plot(*zip(*doubtful, strict=True), "rx", ms=11, label="Not converged")
    return _finish(ax, log=False)


def _draw_states(ax: Axes, scan: ScanResult) -> None:
    """Draw each state. Styles differ, so that degenerate curves show through each other."""
    for column, style in zip(scan.followed_states, cycle(("o-", "s--", "^:")), strict=False):
        x, states = [scan.coordinates[k] for k in column], list(column.values())
        energies, errors = [s.energy for s in states], [s.energy_std for s in states]
        label = curve_label(states)
        ax.errorbar(x, energies, errors if any(errors) else None, fmt=style, ms=4, label=label)


def _draw_lowest(ax: Axes, scan: ScanResult, solved: dict[int, PQEResult]) -> None:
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


def plot_spectrum(result: Result, *, ax: Axes | None = None) -> Figure:
    """Plot a stick for each excited state, at its excitation energy in electronvolts.

    A stick is as tall as the oscillator strength, summed over degenerate states, so a forbidden
    transition is a mark on the axis. Where the strengths are not known, as on primitives, the
    height is the number of states.

    Args:
        result: The result of a run with ``states`` of 2 or more, or Nature's result around it.
        ax: Where to draw.
    """
    if len(states := _raw(result).states) < 2:
        raise ValueError("A spectrum needs excited states. Solve with states=2 or more.")
    has_strengths = all(state.oscillator_strength is not None for state in states[1:])
    ylabel = "Oscillator strength" if has_strengths else "Number of states"
    ax = _axes(ax, "Excitation energy (eV)", ylabel, integer=False)
    lines = _spectral_lines(states[1:])
    heights = [sum(s.oscillator_strength or 0.0 for s in line) for line in lines]
    heights = heights if has_strengths else [float(len(line)) for line in lines]
    top = max(heights) if max(heights) > 1e-4 else 1.0
    for number, spin in enumerate(sorted({line[0].spin for line in lines}, key=str)):
        sticks = [
            (line[0], y) for line, y in zip(lines, heights, strict=True) if line[0].spin == spin
        ]
        x, y = [state.excitation_ev for state, _ in sticks], [height for _, height in sticks]
        errors = HARTREE2EV * np.hypot([s.energy_std for s, _ in sticks], states[0].energy_std)
        color, marker, label = f"C{number}", "osD^"[number % 4], state_label(spin, None)
        ax.vlines(x, 0, y, color=color)
        xerr = errors if errors.any() else None
        ax.errorbar(x, y, xerr=xerr, ms=5, color=color, fmt=marker, label=label)
    for line, height in zip(lines, heights, strict=True):
        if height >= _NAMED * top:
            names = ", ".join(dict.fromkeys(state.irrep for state in line if state.irrep))
            place = line[0].excitation_ev, height
            ax.annotate(names, place, (0, 6), textcoords="offset points", ha="center")
    ax.set_ylim(-0.04 * top, 1.25 * top)
    ax.margins(x=0.1)
    if not has_strengths:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return _finish(ax, log=False)


def _spectral_lines(states: list[Eigenstate]) -> list[list[Eigenstate]]:
    """Gather the degenerate states of each spin."""
    lines: list[list[Eigenstate]] = []
    for state in sorted(states, key=lambda state: (str(state.spin), state.energy)):
        last = lines[-1][0] if lines else None
        if (
            last
            and last.spin == state.spin
            and state.excitation_ev - last.excitation_ev < _ONE_LINE
        ):
            lines[-1].append(state)
        else:
            lines.append([state])
    return lines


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
