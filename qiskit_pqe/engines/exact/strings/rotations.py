"""Products of excitation rotations, applied in place.

``exp(t (τ - τ†))`` turns each pair of determinants with ``τ|x> = ±|y>`` by the angle ``±t``, and
leaves the other determinants alone.
"""

from functools import partial
from typing import Any

import numpy as np
from numba import njit

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.exact.strings.intrinsics import pointer
from qiskit_pqe.engines.exact.strings.layout import Layout
from qiskit_pqe.engines.exact.strings.program import Factors, Program
from qiskit_pqe.engines.exact.strings.threads import Team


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
        arguments = layout, factors, vector, order, angles, reach, stage.spectators
        team.run(partial(_rotate_group, *arguments, group) for group in stage.groups())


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
            flag = -np.int64(coefficients[column] != 0)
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
    angles: tuple[Floats, Floats],
    reach: Indices,
    spectators: int,
    group: int,
) -> None:
    """Apply the rotations in ``order`` to the rows whose spectators are occupied as ``group``."""
    alpha, beta, origins = layout
    rows, columns = factors
    row_masks, column_masks = pointer(alpha.masks, 0), pointer(beta.masks, 0)
    row_sources, column_sources = pointer(rows.sources, 0), pointer(columns.sources, 0)
    chosen = np.empty(len(origins) + 1, np.int64)
    for k in order:
        cos, sin = angles[0][k], angles[1][k]
        if sin == 0:
            continue
        row_factor, column_factor = rows.ids[k], columns.ids[k]
        tested = spectators | ~reach[0, k]
        if group & ~reach[0, k]:
            continue
        for block in range(len(alpha.starts) - 1):
            first = columns.starts[column_factor, block]
            last = columns.starts[column_factor, block + 1]
            # Sources ascend, so those above the highest orbital in reach come last.
            while last > first and column_masks[column_sources[last - 1]] > reach[1, k]:
                last -= 1
            if last == first:
                continue
            count = 0
            for entry in range(rows.starts[row_factor, block], rows.starts[row_factor, block + 1]):
                chosen[count] = entry
                count += row_masks[row_sources[entry]] & tested == group
            sources, targets = pointer(columns.sources, first), pointer(columns.targets, first)
            signs = pointer(columns.signs, first)
            for position in range(count):
                entry = chosen[position]
                x = pointer(vector, origins[rows.sources[entry]])
                y = pointer(vector, origins[rows.targets[entry]])
                signed = sin * rows.signs[entry]
                if columns.flips[k]:
                    for j in range(last - first):
                        _turn(x, sources[j], y, targets[j], cos, signed * signs[j])
                else:
                    for j in range(sources[0], sources[0] + last - first):
                        _turn(x, j, y, j, cos, signed)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _turn(x: Any, i: int, y: Any, j: int, cos: float, sin: float) -> None:
    x[i], y[j] = cos * x[i] - sin * y[j], cos * y[j] + sin * x[i]
