"""Solve the amplitude equations: iterate to a root, test it, and restart where that fails."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.updates import schedule as schedules
from qiskit_pqe.updates.diis import DIIS, DIISStepper
from qiskit_pqe.updates.equations import Equations, Evaluation, Halt
from qiskit_pqe.updates.ground import Proof, device_drift, find_lower_state, slack
from qiskit_pqe.updates.jacobian import Distance
from qiskit_pqe.updates.schedule import ShotSchedule
from qiskit_pqe.updates.secant import SecantStepper, StepRule

logger = logging.getLogger(__name__)

Status = Literal[
    "converged",
    "noise_floor",
    "maxiter",
    "no_root",
    "excited_state",
    "budget",
    "too_noisy",
    "out_of_memory",
]


@dataclass(frozen=True)
class RestartTuning:
    """The tuned numbers of the attempts at a root. ``stretched.constants`` is their benchmark."""

    #: One attempt is made with each rule until one succeeds. A root may lie beyond a rise in
    #: energy, so later attempts take longer steps uphill; the third instead is repelled by excited
    #: roots.
    rules: tuple[StepRule, ...] = (StepRule(), StepRule(0.15), StepRule(stable=True), StepRule(0.3))
    #: An attempt ends after this many iterations that neither halve the residual nor lower the
    #: energy. Four such waits fit in the default ``maxiter``.
    patience: int = 60
    #: Noisy iterations cost shots, and get fewer.
    noisy_patience: int = 12
    #: The length of the random displacement, in radians, that follows a stalled attempt: about one
    #: trust radius, so that the next attempt does not retrace it.
    displacement: float = 0.3
    #: The smallest slope, as a share of the median: a vanishing denominator must not take all
    #: steps.
    least_slope: float = 0.05
    #: The least slack, as a share of the first residual norm: at zero amplitudes there is no
    #: correlation energy yet to take a share of.
    least_slack: float = 0.01
    #: A turn by π/2 exchanges a root with the lower state, and the slope vanishes at π/4. This is
    #: halfway between, where Newton's step leads on to the lower state.
    turn: float = 3 * np.pi / 8


TUNING = RestartTuning()


@dataclass(frozen=True)
class Root:
    """Where a search ended, and why.

    Attributes:
        best: The evaluation that the answer rests on; None if the budget allowed none.
        amplitudes: The answer. At the noise floor it is one step on from ``best``.
        status: Why the search ended.
        notes: Why an engine ended the search, and which solutions were rejected.
        distance: By how much shot noise may have left the answer's energy above the root's.
    """

    best: Evaluation | None
    amplitudes: Floats
    status: Status
    notes: tuple[Diagnostic, ...] = ()
    distance: Distance = Distance()


def find_root(
    equations: Equations,
    start: Floats,
    *,
    update: DIIS | None,
    tol: float,
    maxiter: int,
    lowest: bool = True,
    precision: float | None = None,
    schedule: type[ShotSchedule] = ShotSchedule,
) -> Root:
    """Solve ``r(t) = 0`` from ``start``. A search that fails returns the best point it saw.

    Args:
        equations: The residuals.
        start: The first amplitudes.
        update: The published update, which makes a single attempt, or None for the default.
        tol: The residual norm at which to stop.
        maxiter: The most iterations, over all attempts.
        lowest: Seek the ground state, and not merely the nearest root.
        precision: The final precision to ask for, or None to leave it to the estimator.
        schedule: Decides how precisely each iteration is measured, and when that is enough.
    """
    shots = schedule(equations, maxiter, precision, lowest)
    point, rng = np.array(start, float), np.random.default_rng(0)
    rejected: list[tuple[Evaluation, Proof]] = []
    status: Status = "maxiter"
    reasons: tuple[Diagnostic, ...] = ()
    try:
        for rule in TUNING.rules if update is None else TUNING.rules[:1]:
            root = _attempt(shots, point, update or rule, tol, lowest)
            assert shots.best is not None
            if root is None:
                if shots.remaining and status == "maxiter":
                    status = "no_root"
                direction = rng.normal(size=len(point))
                displacement = TUNING.displacement * direction / np.linalg.norm(direction)
                point = shots.best.amplitudes + displacement
            else:
                assert root.best is not None
                proof = _disproof(shots, root.best, rejected, tol) if lowest else None
                if proof is None:
                    distance = shots.distance(root.amplitudes)
                    return replace(root, notes=_notes(rejected, True), distance=distance)
                logger.info("This root is an excited state: another lies %.2g below", proof.drop)
                rejected.append((root.best, proof))
                status, point = "excited_state", _restart_point(root.best, proof, shots.best, rng)
            if not shots.remaining:
                break
    except Halt as halt:
        status, reasons = halt.status, (halt.note,) if halt.note else ()
    amplitudes = point if shots.best is None else shots.best.amplitudes
    return Root(shots.best, amplitudes, status, reasons + _notes(rejected, False))


def _attempt(
    schedule: ShotSchedule, point: Floats, update: DIIS | StepRule, tol: float, lowest: bool
) -> Root | None:
    """Step until a root is reached. Return None on stalling, or on running out of iterations."""
    stepper: DIISStepper | SecantStepper | None = None
    norm_mark, energy_mark, stalled = math.inf, math.inf, 0
    while schedule.remaining:
        found = schedule.evaluate(point)
        if max(found.norm, found.noise) < tol:
            return Root(found, point, "converged")
        stepper = stepper or _stepper(schedule.equations, found, update, lowest)
        point = stepper.step(found)
        if schedule.at_noise_floor(
            found, point - found.amplitudes, min(stalled, TUNING.noisy_patience)
        ):
            return Root(found, point, "noise_floor")
        if isinstance(update, StepRule):
            point = schedule.amend(point)
        stalled += 1
        gain = slack(schedule.equations, found) + schedules.TUNING.luck * found.energy_std
        if found.norm < norm_mark / 2 or (lowest and found.energy < energy_mark - gain):
            norm_mark, energy_mark, stalled = found.norm, min(energy_mark, found.energy), 0
        patience = TUNING.noisy_patience if found.noise > tol else TUNING.patience
        if isinstance(update, StepRule) and stalled > patience:
            logger.info("No progress in %d iterations", stalled)
            break
    return None


def _stepper(
    equations: Equations, first: Evaluation, update: DIIS | StepRule, lowest: bool
) -> DIISStepper | SecantStepper:
    if isinstance(update, DIIS):
        return DIISStepper(equations.denominators, update.history)
    # Positive slopes lead downhill. The true ones, of either sign, lead to the nearest root.
    slopes = np.abs(equations.denominators) if lowest else equations.reference_gaps
    least = TUNING.least_slope * max(
        float(np.median(np.abs(slopes))), np.abs(first.residuals).max()
    )
    slopes = np.copysign(np.maximum(np.abs(slopes), least or 1.0), slopes)
    if not lowest:
        return SecantStepper(slopes, StepRule(update.min_radius), None)
    return SecantStepper(
        slopes, update, max(slack(equations, first), TUNING.least_slack * first.norm)
    )


def _disproof(
    schedule: ShotSchedule, root: Evaluation, rejected: list[tuple[Evaluation, Proof]], tol: float
) -> Proof | None:
    """Test a root, also against the states that disproved earlier ones."""
    if not len(root.amplitudes):
        return None
    margin = slack(schedule.equations, root) + tol + device_drift(schedule.equations, root)
    for earlier, proof in rejected:
        if root.excess(earlier) + proof.drop > margin:
            return Proof(root.energy - earlier.energy + proof.drop, proof.index)
    return find_lower_state(schedule, root, tol)


def _restart_point(
    root: Evaluation, proof: Proof, best: Evaluation, rng: np.random.Generator
) -> Floats:
    """Return where to start again: at the lowest point, or well on the way to the lower state."""
    if proof.index is None:
        return best.amplitudes
    point = root.amplitudes.copy()
    point[proof.index] += rng.choice([-1, 1]) * TUNING.turn
    return point


def _notes(rejected: list[tuple[Evaluation, Proof]], solved: bool) -> tuple[Diagnostic, ...]:
    if not rejected:
        return ()
    _, proof = rejected[0]
    outcome = "the search went on to a lower one" if solved else "it was rejected"
    text = f"One root is an excited state, as another lies {proof.drop:.2g} below it; {outcome}."
    return (Diagnostic("excited_root", text),)
