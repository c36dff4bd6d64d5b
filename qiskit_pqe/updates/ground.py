"""Tests that can prove a root to be an excited state. None can prove the opposite.

By the variational principle, the ground state lies below every other state. The states at hand are
those of earlier iterations, and ``U|Φμ>``, which lies ``Eμ - E0`` above the root.
"""

from dataclasses import dataclass

import numpy as np

from qiskit_pqe.updates.equations import SIGMAS, Equations, Evaluation
from qiskit_pqe.updates.schedule import ShotSchedule


@dataclass(frozen=True)
class ProofTuning:
    """The tuned numbers of the tests on a root. ``stretched.constants`` varies the slack."""

    #: A root is no minimum of the energy, so it may lie this share of the correlation energy above
    #: another state and still be the ground state's. That is a few mEh on stretched bonds, where
    #: PQE and VQE differ by about as much.
    slack: float = 0.01
    #: A gap changes its sign when an amplitude nears π/4. Below this, it keeps the reference's.
    small_angle: float = 0.6
    #: Gaps to measure among the lowest determinants, and again among the largest amplitudes. Each
    #: costs one energy, and only these are likely to be negative.
    suspects: int = 8
    #: On a biased device, this quantile of the reference's gaps stands for a low excitation energy.
    low_gap: float = 0.25
    #: Between two jobs, a device may drift or be recalibrated by this share of that energy.
    device_drift: float = 0.1


TUNING = ProofTuning()
#: The checks on a final answer allow the same.
SLACK = TUNING.slack


@dataclass(frozen=True)
class Proof:
    """A state that lies ``drop`` below a root: ``U|Φμ>`` for μ = ``index``, or a point seen."""

    drop: float
    index: int | None = None


def slack(equations: Equations, state: Evaluation) -> float:
    """Return how far a sound root may lie above a state."""
    scale = max(equations.reference_energy - state.energy, 0.0)
    if state.biased:
        # Bias hides the correlation energy, and moves the minimum away from the root.
        scale += _low_gap(equations)
    return TUNING.slack * scale


def device_drift(equations: Equations, state: Evaluation) -> float:
    """Return how far a device may have moved an energy since an earlier job."""
    return TUNING.device_drift * _low_gap(equations) if state.biased else 0.0


def _low_gap(equations: Equations) -> float:
    return float(np.quantile(np.abs(equations.reference_gaps), TUNING.low_gap))


def find_lower_state(schedule: ShotSchedule, root: Evaluation, tol: float) -> Proof | None:
    """Return a state that lies clearly below a root, if one is known or cheap to find."""
    equations = schedule.equations
    assert schedule.best is not None
    # The noise counts twice: the rival is the luckiest of many, and stated errors omit drift.
    margin = slack(equations, schedule.best) + tol + SIGMAS * root.energy_std
    if root.excess(schedule.best) > margin + device_drift(equations, root):
        return Proof(root.energy - schedule.best.energy)
    gaps, sizes = root.gaps, np.abs(root.amplitudes)
    indices = np.arange(len(sizes))
    if gaps is None:
        if sizes.max() < TUNING.small_angle and equations.reference_gaps.min() > 0:
            return None
        orders = (np.argsort(key, kind="stable") for key in (equations.reference_gaps, -sizes))
        indices = np.unique([order[: TUNING.suspects] for order in orders])
        gaps = equations.gaps(root.amplitudes, indices, schedule.precision)
    # A gap is a difference of two energies from one job: no drift, and √2 times their error.
    if -gaps.min() > margin + SIGMAS * np.sqrt(2) * root.energy_std:
        return Proof(float(-gaps.min()), int(indices[gaps.argmin()]))
    return None
