"""Solve the amplitude equations."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.diis import DIIS
from qiskit_pqe.updates.equations import Equations, Evaluation, OutOfBudget

Status = Literal["converged", "noise_floor", "maxiter", "no_root", "excited_state", "budget"]


@dataclass(frozen=True)
class Root:
    """Where a search ended, and why."""

    best: Evaluation | None
    amplitudes: Floats
    status: Status
    notes: tuple[str, ...] = ()


def find_root(
    equations: Equations,
    start: Floats,
    *,
    update: DIIS | None,
    tol: float,
    maxiter: int,
    lowest: bool = True,
    precision: float | None = None,
) -> Root:
    """Solve ``r(t) = 0`` from ``start``."""
    history = (update or DIIS()).history
    denominators = np.where(np.abs(equations.denominators) < 1e-6, -1.0, equations.denominators)
    seen: list[Evaluation] = []
    point = np.array(start, float)
    status: Status = "maxiter"
    try:
        for _ in range(maxiter):
            seen.append(last := equations.evaluate(point, precision))
            norm = np.linalg.norm(last.residuals)
            if norm < tol:
                return Root(last, point, "converged")
            if norm < 1.5 * np.linalg.norm(last.residual_stds):
                return Root(last, point, "noise_floor")
            steps = np.array([e.residuals / denominators for e in seen[-history:]])
            updated = np.array([e.amplitudes for e in seen[-history:]]) + steps
            weights = np.linalg.lstsq((steps[:-1] - steps[-1]).T, -steps[-1], rcond=1e-12)[0]
            point = updated[-1] + weights @ (updated[:-1] - updated[-1])
    except OutOfBudget:
        status = "budget"
    best = min(seen, key=lambda e: (not e.comparable, e.energy), default=None)
    return Root(best, point if best is None else best.amplitudes, status)
