"""The published growth: Stair and Evangelista, PRX Quantum 2, 030301 (2021)."""

import math

import numpy as np

from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.solvers.growth.remainder import SMALL_GAP
from qiskit_pqe.solvers.growth.rule import TYPICAL_GAP, GrowthRule, Progress, Step, Stop
from qiskit_pqe.solvers.selection import select

#: A first-order coefficient above this is no perturbation. The iron atom leaves out one of 0.18.
_LARGE_COEFFICIENT = 0.1


class PaperGrowth(GrowthRule):
    """Add all but the smallest residuals, up to a norm of Ω, and solve each round in full."""

    @property
    def omega(self) -> float:
        """Ω as given, or the one that usually leaves out half of ``accuracy``."""
        options = self.options
        if options.accuracy is None or options.given("omega"):
            return options.omega
        return math.sqrt(options.accuracy * TYPICAL_GAP / 2)

    def advance(self, progress: Progress) -> Step | Stop:
        """Put the chosen operators before all older ones, smallest residual first."""
        determinants, values = progress.outside
        in_pool = self.in_pool(progress, determinants)
        reference = progress.hamiltonian.reference
        chosen = select(reference, determinants[in_pool], values[in_pool], self.threshold)
        if not len(chosen):
            barred = not in_pool.all() and progress.left_out_norm**2 > self.threshold
            return self.finish(progress, barred=barred, doubts=self._doubts(progress))
        admitted = self.admit(progress, chosen)
        if isinstance(admitted, Stop):
            return admitted
        return Step(progress.excitations_to(admitted) + progress.excitations)

    def _doubts(self, progress: Progress) -> tuple[Diagnostic, ...]:
        """Look for a residual that is below Ω, yet large beside its determinant's gap."""
        determinants, values = progress.outside
        # Gaps count as at least Ω/10, so smaller residuals cannot make a large coefficient.
        least = max(self.omega, 1e-5) / 10
        suspects = values > (least * _LARGE_COEFFICIENT) ** 2
        determinants, residuals = determinants[suspects], np.sqrt(values[suspects])
        gaps = np.abs(progress.hamiltonian.diagonal(determinants) - progress.energy)
        coefficients = residuals / np.maximum(gaps, np.maximum(residuals, least))
        if coefficients.max(initial=0) <= max(_LARGE_COEFFICIENT, self.omega / SMALL_GAP):
            return ()
        worst = coefficients.argmax()
        if self.options.given("omega"):
            remedy = Remedy(f"lower {{}} from {self.omega:g}", "omega")
        elif self.options.accuracy:
            remedy = Remedy("use {}", "growth", "fast")
        else:
            remedy = Remedy("use {}", "accuracy", 1e-3)
        text = (
            "The energy may be much too high: a determinant that was left out has a residual of "
            f"only {residuals[worst]:.1g}, but lies only {gaps[worst]:.1g} away."
        )
        return (Diagnostic("close_determinant", text, (remedy,)),)
