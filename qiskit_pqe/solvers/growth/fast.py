"""Growth in few rounds, for the least time on the simulator and few circuits on primitives."""

import math
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Masks
from qiskit_pqe.solvers.growth.estimating import LOOSENESS, EstimatingGrowth
from qiskit_pqe.solvers.growth.remainder import Remainder
from qiskit_pqe.solvers.growth.rule import Progress, Step
from qiskit_pqe.solvers.selection import select


@dataclass(frozen=True)
class FastTuning:
    """The tuned numbers of fast growth. ``benchmarks/growth.py`` measures the rule."""

    #: A round leaves out this share of the remainder. New operators raise residuals of about a
    #: tenth of their worth elsewhere, so a deeper choice would rest on residuals that do not last.
    shrink: float = 0.05
    #: The last round aims for this share of the goal, for the same reason.
    aim: float = 0.3


TUNING = FastTuning()


class FastGrowth(EstimatingGrowth):
    """Add most of what is missing in each round, so that three to five rounds are enough."""

    def choose(self, progress: Progress, remainder: Remainder) -> Masks:
        """Return all but the determinants that are worth least."""
        reference = progress.hamiltonian.reference
        return select(reference, remainder.determinants, remainder.shares, _aim(remainder))

    def arrange(self, progress: Progress, remainder: Remainder, added: Masks) -> Step:
        """Put the new operators before all older ones, sorted by their α and then their β part.

        Neighbours then share gates in a circuit, and rows on the simulator.
        """
        reference = progress.hamiltonian.reference
        if reference.shells:
            added = added[np.lexsort([added & np.uint64(s) for s in reference.shells[::-1]])]
        total = float(remainder.shares.sum())
        tol = LOOSENESS * progress.left_out_norm * math.sqrt(_aim(remainder) / total)
        return Step(progress.excitations_to(added) + progress.excitations, tol)


def _aim(remainder: Remainder) -> float:
    """Return the share of the goal that the next round is to leave out."""
    return max(TUNING.shrink * float(remainder.shares.sum()), TUNING.aim)
