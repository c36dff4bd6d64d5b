"""Runs of rotations that share their α factor, as the thousands that SPQE selects do.

Such a run turns the same pairs of rows again and again, each time in other columns. Copied side by
side into two panels, 16 pairs of rows turn with each instruction, and stay in cache for the run.
"""

import numpy as np
from numba import njit

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.dense.strings.intrinsics import (
    LANES,
    load,
    multiply,
    multiply_add,
    pointer,
    splat,
    store,
)
from qiskit_pqe.engines.dense.strings.layout import Layout
from qiskit_pqe.engines.dense.strings.panels import gather_rows, restore_rows
from qiskit_pqe.engines.dense.strings.program import Factors


@njit(cache=True, nogil=True)
def rotate_run(
    layout: Layout,
    factors: tuple[Factors, Factors],
    vector: Floats,
    run: Indices,
    angles: tuple[Floats, Floats],
    tested: int,
    group: int,
    panels: tuple[Floats, Floats],
) -> None:
    """Apply the rotations of a run to rows whose ``tested`` orbitals are filled as ``group``."""
    alpha, beta, origins = layout
    rows, columns = factors
    factor = rows.ids[run[0]]
    # With no α factor, each row turns within itself.
    paired = rows.flips[run[0]] != 0
    x, y = panels[0], panels[1] if paired else panels[0]
    sources, targets = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    ones, signs = np.ones(LANES), np.empty(LANES)
    for block in range(len(alpha.starts) - 1):
        entry, stop = rows.starts[factor, block], rows.starts[factor, block + 1]
        if entry == stop:
            continue
        other = alpha.blocks[rows.targets[entry]]
        x_left, x_width = beta.starts[block], beta.starts[block + 1] - beta.starts[block]
        y_left, y_width = beta.starts[other], beta.starts[other + 1] - beta.starts[other]
        while entry < stop:
            lanes = 0
            while entry < stop and lanes < LANES:
                sources[lanes] = origins[rows.sources[entry]] + x_left
                targets[lanes] = origins[rows.targets[entry]] + y_left
                signs[lanes] = rows.signs[entry]
                lanes += alpha.masks[rows.sources[entry]] & tested == group
                entry += 1
            if not lanes:
                continue
            gather_rows(vector, sources[:lanes], ones, x_width, x)
            if paired:
                gather_rows(vector, targets[:lanes], signs, y_width, y)
            _turn_lines(columns, block, run, angles, x, x_left, y, y_left)
            restore_rows(x, sources[:lanes], ones, x_width, vector)
            if paired:
                restore_rows(y, targets[:lanes], signs, y_width, vector)


@njit(cache=True, nogil=True)
def _turn_lines(
    columns: Factors,
    block: int,
    run: Indices,
    angles: tuple[Floats, Floats],
    x: Floats,
    x_left: int,
    y: Floats,
    y_left: int,
) -> None:
    """Apply the β factors to two panels, whose first lines are the given columns."""
    x_lines, y_lines = pointer(x, -x_left * LANES), pointer(y, -y_left * LANES)
    sources, targets = pointer(columns.sources, 0), pointer(columns.targets, 0)
    signs = pointer(columns.signs, 0)
    for k in run:
        cos, sin, factor = splat(angles[0][k]), angles[1][k], columns.ids[k]
        if sin == 0:
            continue
        for entry in range(columns.starts[factor, block], columns.starts[factor, block + 1]):
            i, j, signed = sources[entry] * LANES, targets[entry] * LANES, sin * signs[entry]
            old_x, old_y = load(x_lines, i), load(y_lines, j)
            store(x_lines, i, multiply_add(splat(-signed), old_y, multiply(cos, old_x)))
            store(y_lines, j, multiply_add(splat(signed), old_x, multiply(cos, old_y)))
