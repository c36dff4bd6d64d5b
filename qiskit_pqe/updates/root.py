"""Solve the amplitude equations: walk to a root, test it, and start again where that fails."""

import logging
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.diis import DIIS, DIISStepper
from qiskit_pqe.updates.equations import Equations, Evaluation, Halt
from qiskit_pqe.updates.ground import Proof, find_lower_state, slack
from qiskit_pqe.updates.probe import Probe
from qiskit_pqe.updates.secant import SecantStepper, Style

logger = logging.getLogger(__name__)

Status = Literal[
    "converged", "noise_floor", "maxiter", "no_root", "excited_state", "budget", "too_noisy"
]

#: One walk is made in each style until one succeeds.
_STYLES = (Style(), Style(0.15), Style(stable=True), Style(0.3))
#: A walk is given up after this many vectors that neither halve the residual nor lower the energy.
_PATIENCE, _NOISY_PATIENCE = 60, 12
#: The length of the random displacement, in radians, that starts a walk after a stalled one.
_KICK = 0.3
#: The smallest slope, as a share of the median: a vanishing denominator must not take all steps.
_MIN_SLOPE = 0.05


@dataclass(frozen=True)
class Root:
    """Where a search ended, and why.

    Attributes:
        best: The evaluation that the answer rests on; None if the budget allowed none.
        amplitudes: The answer. At the noise floor it is one step on from ``best``.
        status: Why the search ended.
        notes: Sentences on the solutions that were rejected.
    """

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
    schedule: type[Probe] = Probe,
) -> Root:
    """Solve ``r(t) = 0`` from ``start``. A search that fails returns the best point it saw.

    Args:
        equations: The residuals.
        start: The first amplitudes.
        update: The published update, which makes a single walk, or None for the default.
        tol: The residual norm at which to stop.
        maxiter: The most residual vectors, over all walks.
        lowest: Seek the ground state, and not merely the nearest root.
        precision: The final precision to ask for, or None to leave it to the estimator.
        schedule: Decides how precisely each iteration is measured, and when that is enough.
    """
    probe = schedule(equations, maxiter, precision, lowest)
    point, rng = np.array(start, float), np.random.default_rng(0)
    rejected: list[tuple[Evaluation, Proof]] = []
    status: Status = "maxiter"
    reasons: tuple[str, ...] = ()
    try:
        for style in _STYLES if update is None else _STYLES[:1]:
            root = _walk(probe, point, update or style, tol, lowest)
            assert probe.best is not None
            if root is None:
                if probe.remaining and status == "maxiter":
                    status = "no_root"
                kick = rng.normal(size=len(point))
                point = probe.best.amplitudes + _KICK * kick / np.linalg.norm(kick)
            else:
                assert root.best is not None
                proof = _disproof(probe, root.best, rejected, tol) if lowest else None
                if proof is None:
                    return Root(root.best, root.amplitudes, root.status, _notes(rejected, True))
                logger.info("The solution at E = %.8f is an excited state", root.best.energy)
                rejected.append((root.best, proof))
                status, point = "excited_state", _way_down(root.best, proof, probe.best, rng)
            if not probe.remaining:
                break
    except Halt as halt:
        status, reasons = halt.status, (halt.note,) if halt.note else ()
    amplitudes = point if probe.best is None else probe.best.amplitudes
    return Root(probe.best, amplitudes, status, reasons + _notes(rejected, False))


def _walk(probe: Probe, point: Floats, how: DIIS | Style, tol: float, lowest: bool) -> Root | None:
    """Step until a root is reached. Return None on stalling, or on running out of vectors."""
    stepper: DIISStepper | SecantStepper | None = None
    norm_mark, energy_mark, idle = math.inf, math.inf, 0
    while probe.remaining:
        found = probe.evaluate(point)
        if max(found.norm, found.noise) < tol:
            return Root(found, point, "converged")
        stepper = stepper or _stepper(probe.equations, found, how, lowest)
        point = stepper.step(found)
        if probe.at_noise_floor(found, point - found.amplitudes, min(idle, _NOISY_PATIENCE)):
            return Root(found, point, "noise_floor")
        idle += 1
        gain = slack(probe.equations, found) + 2 * found.energy_std
        if found.norm < norm_mark / 2 or (lowest and found.energy < energy_mark - gain):
            norm_mark, energy_mark, idle = found.norm, min(energy_mark, found.energy), 0
        if isinstance(how, Style) and idle > (_NOISY_PATIENCE if found.noise > tol else _PATIENCE):
            logger.info("No progress in %d residual vectors", idle)
            break
    return None


def _stepper(
    equations: Equations, first: Evaluation, how: DIIS | Style, lowest: bool
) -> DIISStepper | SecantStepper:
    if isinstance(how, DIIS):
        return DIISStepper(equations.denominators, how.history)
    # Positive slopes lead downhill. The true ones, of either sign, lead to the nearest root.
    slopes = np.abs(equations.denominators) if lowest else equations.reference_gaps
    least = _MIN_SLOPE * max(float(np.median(np.abs(slopes))), np.abs(first.residuals).max())
    slopes = np.copysign(np.maximum(np.abs(slopes), least or 1.0), slopes)
    if not lowest:
        return SecantStepper(slopes, Style(how.min_radius), None)
    return SecantStepper(slopes, how, max(slack(equations, first), 0.01 * first.norm))


def _disproof(
    probe: Probe, root: Evaluation, rejected: list[tuple[Evaluation, Proof]], tol: float
) -> Proof | None:
    """Test a root, also against the states that disproved earlier ones."""
    if not len(root.amplitudes):
        return None
    for earlier, proof in rejected:
        if root.excess(earlier) + proof.drop > slack(probe.equations, root) + tol:
            return Proof(root.energy - earlier.energy + proof.drop, proof.index)
    return find_lower_state(probe, root, tol)


def _way_down(root: Evaluation, proof: Proof, best: Evaluation, rng: np.random.Generator) -> Floats:
    """Return where to start again: at the lowest point, or well on the way to the lower state."""
    if proof.index is None:
        return best.amplitudes
    point = root.amplitudes.copy()
    point[proof.index] += rng.choice([-1, 1]) * 3 * np.pi / 8
    return point


def _notes(rejected: list[tuple[Evaluation, Proof]], solved: bool) -> tuple[str, ...]:
    if not rejected:
        return ()
    root, proof = rejected[0]
    outcome = "the search went on to a lower one" if solved else "it was rejected"
    return (
        f"A solution at E = {root.energy:.6f} is an excited state, as another state lies "
        f"{proof.drop:.2g} below it; {outcome}.",
    )
