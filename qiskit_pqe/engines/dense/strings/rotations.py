"""Products of excitation rotations, applied in place.

``exp(t (τ - τ†))`` turns each pair of determinants with ``τ|x> = ±|y>`` by the angle ``±t``, and
leaves the other determinants alone.
"""

from functools import partial

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.dense.strings.intrinsics import Pointer, pointer
from qiskit_pqe.engines.dense.strings.layout import Layout
from qiskit_pqe.engines.dense.strings.panels import new_panel
from qiskit_pqe.engines.dense.strings.program import Factors, Program
from qiskit_pqe.engines.dense.strings.runs import rotate_run
from qiskit_pqe.engines.dense.strings.threads import Team


def rotate(
    layout: Layout, program: Program, vector: Floats, amplitudes: Floats, inverse: bool, team: Team
) -> None:
    """Apply ``... exp(t[1] κ[1]) exp(t[0] κ[0])``, or its inverse, to a vector."""
    step = -1 if inverse else 1
    factors = program.alpha, program.beta
    angles = np.cos(amplitudes), np.sin(step * amplitudes)
    reach = _reach(layout, factors, vector, amplitudes != 0, inverse)
    for stage in program.stages[::step]:
        order = np.arange(stage.start, stage.stop)[::step].copy()
        arguments = layout, factors, vector, order, program.in_panels, angles, reach
        team.run(
            partial(_rotate_group, *arguments, stage.spectators, group) for group in stage.groups()
        )


@njit(cache=True, nogil=True)
def _reach(
    layout: Layout,
    factors: tuple[Factors, Factors],
    vector: Floats,
    active: np.ndarray,
    inverse: bool,
) -> Indices:
    """Return the α and β orbitals that can be occupied after each rotation, shape ``(2, m)``.

    An ansatz that starts from one determinant and works up through the orbitals leaves most of the
    vector zero for most of its length.
    """
    alpha, beta, origins = layout
    alpha_reach = beta_reach = 0
    for row in range(len(origins)):
        left, right = beta.starts[alpha.blocks[row]], beta.starts[alpha.blocks[row] + 1]
        coefficients, masks = pointer(vector, origins[row]), pointer(beta.masks, 0)
        nonzero = 0
        for column in range(left, right):
            flag = -1 if coefficients[column] != 0 else 0
            beta_reach |= masks[column] & flag
            nonzero |= flag
        alpha_reach |= alpha.masks[row] & nonzero
    reach = np.empty((2, len(active)), np.int64)
    for position in range(len(active)):
        k = len(active) - 1 - position if inverse else position
        if active[k]:
            alpha_reach |= factors[0].flips[k]
            beta_reach |= factors[1].flips[k]
        reach[0, k], reach[1, k] = alpha_reach, beta_reach
    return reach


@njit(cache=True, nogil=True, fastmath={"contract"})
def _rotate_group(
    layout: Layout,
    factors: tuple[Factors, Factors],
    vector: Floats,
    order: Indices,
    in_panels: NDArray[np.bool_],
    angles: tuple[Floats, Floats],
    reach: Indices,
    spectators: int,
    group: int,
) -> None:
    """Apply the rotations in ``order`` to the rows whose spectators are occupied as ``group``."""
    alpha, beta, origins = layout
    rows, columns = factors
    row_masks, column_masks = pointer(alpha.masks, 0), pointer(beta.masks, 0)
    row_sources = pointer(rows.sources, 0)
    tables = vector, origins, rows.sources, rows.targets, rows.signs
    chosen = np.empty(len(origins) + 1, np.int64)
    blocks = beta.starts if in_panels.any() else beta.starts[:1]
    panels = new_panel(blocks), new_panel(blocks)
    done = 0
    while done < len(order):
        start, k = done, order[done]
        done += 1
        if in_panels[k]:
            while done < len(order) and rows.ids[order[done]] == rows.ids[k]:
                done += 1
            tested = spectators | ~reach[0, order[done - 1]]
            rotate_run(layout, factors, vector, order[start:done], angles, tested, group, panels)
            continue
        cos, sin = angles[0][k], angles[1][k]
        if sin == 0 or group & ~reach[0, k]:
            continue
        row_factor, column_factor = rows.ids[k], columns.ids[k]
        tested = spectators | ~reach[0, k]
        for block in range(len(alpha.starts) - 1):
            first = columns.starts[column_factor, block]
            width = columns.starts[column_factor, block + 1] - first
            sources, targets = pointer(columns.sources, first), pointer(columns.targets, first)
            signs = pointer(columns.signs, first)
            # Sources ascend, so those above the highest orbital in reach come last.
            while width and column_masks[sources[width - 1]] > reach[1, k]:
                width -= 1
            if not width:
                continue
            count = 0
            for entry in range(rows.starts[row_factor, block], rows.starts[row_factor, block + 1]):
                chosen[count] = entry
                count += row_masks[row_sources[entry]] & tested == group
            if not columns.flips[k]:
                # Whole rows turn, which the compiler vectorises.
                for position in range(count):
                    a = _row_pair(tables, chosen[position], sin)
                    for j in range(sources[0], sources[0] + width):
                        _turn(a, j, j, cos, 1.0)
                continue
            # Four rows at a time share the look-up of each pair of columns.
            for position in range(0, count & -4, 4):
                a = _row_pair(tables, chosen[position], sin)
                b = _row_pair(tables, chosen[position + 1], sin)
                c = _row_pair(tables, chosen[position + 2], sin)
                d = _row_pair(tables, chosen[position + 3], sin)
                for entry in range(width):
                    i, j, sign = sources[entry], targets[entry], signs[entry]
                    _turn(a, i, j, cos, sign)
                    _turn(b, i, j, cos, sign)
                    _turn(c, i, j, cos, sign)
                    _turn(d, i, j, cos, sign)
            for position in range(count & -4, count):
                a = _row_pair(tables, chosen[position], sin)
                for entry in range(width):
                    _turn(a, sources[entry], targets[entry], cos, signs[entry])


@njit(cache=True, nogil=True)
def _row_pair(
    tables: tuple[np.ndarray, ...], entry: int, sin: float
) -> tuple[Pointer, Pointer, float]:
    """Return pointers to the two rows that an entry of an α factor couples, and its signed sine."""
    vector, origins, sources, targets, signs = tables
    source, target = origins[sources[entry]], origins[targets[entry]]
    return pointer(vector, source), pointer(vector, target), sin * signs[entry]


# Not a closure: Numba drops stores through pointers as dead code when it inlines one.
@njit(cache=True, nogil=True, fastmath={"contract"})
def _turn(pair: tuple[Pointer, Pointer, float], i: int, j: int, cos: float, sign: float) -> None:
    """Rotate column ``i`` of the first row into column ``j`` of the second."""
    x, y, sin = pair
    x[i], y[j] = cos * x[i] - sign * sin * y[j], cos * y[j] + sign * sin * x[i]
