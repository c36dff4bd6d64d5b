"""What the rules share that grow until an estimate of the remainder is small enough."""

import math
from abc import abstractmethod
from dataclasses import replace

from qiskit_pqe.arrays import Masks
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.solvers.growth.remainder import EnergyGoal, NormGoal, Remainder
from qiskit_pqe.solvers.growth.rule import ROUNDING, TYPICAL_GAP, GrowthRule, Progress, Step, Stop
from qiskit_pqe.solvers.options import CHEMICAL_ACCURACY, RunOptions

#: A round is solved to this share of the norm that it is expected to leave out.
LOOSENESS = 0.5
#: Below this share of the goal outside the ansatz, solving further is tried before growing.
_NEARLY_THERE = 0.8


class EstimatingGrowth(GrowthRule):
    """Solve each round only as far as the next choice needs, until the goal is met.

    The goal is an energy, ``accuracy``, unless ``omega`` or ``rule="seen"`` names a norm. Only
    a run that has no ``accuracy``, or has its own ``tol``, solves the last round to ``tol``.
    """

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        self._accuracy = options.accuracy or CHEMICAL_ACCURACY
        self._by_norm = options.given("omega") or options.rule == "seen"
        self._polish = self._by_norm or options.accuracy is None or options.given("tol")
        self._goal = (
            NormGoal(max(self.threshold, ROUNDING**2))
            if self._by_norm
            else EnergyGoal(self._accuracy)
        )

    @property
    def omega(self) -> float:
        """Ω as given, or the norm that is typically worth ``accuracy``."""
        if self.options.given("omega"):
            return self.options.omega
        return math.sqrt(self._accuracy * TYPICAL_GAP)

    @abstractmethod
    def choose(self, progress: Progress, remainder: Remainder) -> Masks:
        """Return one or more determinants to add, the most important last."""

    @abstractmethod
    def arrange(self, progress: Progress, remainder: Remainder, added: Masks) -> Step:
        """Return the round that adds these determinants."""

    def begin(self, lent: Excitations) -> Step:
        """Solve the lent operators as far as a last round."""
        return Step(lent, LOOSENESS * self.omega)

    def advance(self, progress: Progress) -> Step | Stop:
        """Grow, solve further, or stop."""
        remainder, barred = self._goal.remainder(progress), False
        if self.options.max_rank:
            in_pool = self.in_pool(progress, remainder.determinants)
            barred = not in_pool.all() and remainder.shares.sum() > 1
            determinants, shares = remainder.determinants[in_pool], remainder.shares[in_pool]
            remainder = replace(remainder, determinants=determinants, shares=shares)
        answer = self.improve(progress, remainder) or self.finish(
            progress, barred=barred, doubts=self._doubts(progress, remainder)
        )
        if isinstance(answer, Stop) and self._polish and self._is_loose(progress):
            return Step(progress.excitations)
        return answer

    def improve(self, progress: Progress, remainder: Remainder) -> Step | Stop | None:
        """Return the next round, or the limit that bars it, or None if none would help."""
        if remainder.total <= 1:
            return None
        outside = remainder.total - remainder.unsolved
        if outside >= _NEARLY_THERE:
            admitted = self.admit(progress, self.choose(progress, remainder))
            if isinstance(admitted, Stop):
                return admitted
            return self.arrange(progress, remainder, admitted)
        if progress.root.best is None or not self._is_loose(progress):
            return None
        wanted = math.sqrt((1 - outside) / remainder.unsolved)
        return Step(progress.excitations, LOOSENESS * wanted * progress.root.best.norm)

    def _doubts(self, progress: Progress, remainder: Remainder) -> tuple[Diagnostic, ...]:
        """Say so if ``tol`` keeps the amplitudes from going as far as the goal needs."""
        if progress.root.status != "converged" or remainder.unsolved <= 1:
            return ()
        lack = remainder.unsolved * self._accuracy
        text = f"The amplitudes may be short of {lack:.1g} in energy."
        remedy = Remedy(f"lower {{}} from {self.options.tol:g}", "tol")
        return (Diagnostic("loose_amplitudes", text, (remedy,)),)

    def _is_loose(self, progress: Progress) -> bool:
        """Tell whether the last round stopped at its own tolerance, short of the run's."""
        root = progress.root
        if root.best is None or root.status != "converged":
            return False
        return max(root.best.norm, root.best.noise) >= self.options.tol
