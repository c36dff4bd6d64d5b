"""What a growth rule is shown and what it answers, and the limits that bind every rule."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qiskit_pqe.ansatz.excitations import excitation_to
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.dense.limits import sector_size
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.selection import left_out
from qiskit_pqe.updates.root import Root

#: Hartree. The squared norm left out over the energy left out, on hydrogen chains at 1.5 Å.
TYPICAL_GAP = 0.5
#: Residuals below this are rounding errors, which even ``omega=0`` leaves out.
ROUNDING = 1e-12
#: Ω² is worth this many counts. With fewer, a sum that falls short by chance ends the run early.
_COUNTS = 16
_HIDDEN = Diagnostic(
    "hidden_operators",
    "The operators that noise hides may be worth more than the accuracy.",
    (Remedy("raise {}", "shots"),),
)


@dataclass(frozen=True, eq=False)
class Progress:
    """All that a run has measured after a round. A rule sees nothing else of the state.

    Attributes:
        hamiltonian: The problem, for what is known of it classically.
        excitations: The ansatz so far.
        root: Its amplitudes, energy and residuals.
        weights: The squared residuals of the whole sector at those amplitudes.
        num_rounds: The rounds so far.
    """

    hamiltonian: Hamiltonian
    excitations: Excitations
    root: Root
    weights: Weights
    num_rounds: int

    @cached_property
    def outside(self) -> tuple[Masks, Floats]:
        """The determinants that have no operator and may get one, and their squared residuals."""
        weights = self.weights
        if weights.barred is not None:
            free = ~weights.barred
            weights = Weights(weights.determinants[free], weights.values[free])
        return left_out(weights, self.hamiltonian.reference, self.excitations)

    @property
    def is_measured(self) -> bool:
        """Whether the residuals outside the ansatz were measured one by one."""
        return self.weights.barred is not None

    @property
    def left_out_norm(self) -> float:
        """The 2-norm of the residual outside the ansatz."""
        return float(np.sqrt(self.outside[1].sum()))

    @property
    def energy(self) -> float:
        """The energy so far."""
        best = self.root.best
        return self.hamiltonian.reference_energy if best is None else best.energy

    @property
    def is_complete(self) -> bool:
        """Whether every determinant of the sector but the reference has its operator."""
        return len(self.excitations) + 1 >= sector_size(self.hamiltonian)

    def excitations_to(self, determinants: Masks) -> Excitations:
        """Return the operator that reaches each determinant."""
        reference = self.hamiltonian.reference.determinant
        return tuple(excitation_to(reference, d) for d in determinants.tolist())


@dataclass(frozen=True, eq=False)
class Step:
    """Solve for these operators next.

    Attributes:
        excitations: The whole ansatz, in the order in which it acts.
        tol: A residual norm to stop at, if that is looser than the run's.
        start: The amplitudes to start from. By default each operator keeps the one it has.
    """

    excitations: Excitations
    tol: float | None = None
    start: Floats | None = None


@dataclass(frozen=True)
class Stop:
    """End the run.

    Attributes:
        limit: The termination that says why the goal was not reached, if it was not.
        doubts: Reasons not to trust the energy.
    """

    limit: str | None = None
    doubts: tuple[Diagnostic, ...] = ()


class GrowthRule(ABC):
    """Decides what each round of one SPQE run solves for, and when the run is over."""

    def __init__(self, options: RunOptions) -> None:
        self.options = options

    @property
    @abstractmethod
    def omega(self) -> float:
        """The norm of the residual that may be left out, or about that."""

    @abstractmethod
    def advance(self, progress: Progress) -> Step | Stop:
        """Return what follows a round."""

    def adapt(self, reference: Reference) -> Reference:
        """Return the reference with the kind of generator that this rule builds with."""
        return reference

    def begin(self, lent: Excitations) -> Step:
        """Return the first round of a run that starts from another's operators."""
        return Step(lent)

    @property
    def energy_goal(self) -> float:
        """The energy that residuals of the norm Ω are typically worth, in hartree."""
        return self.omega**2 / TYPICAL_GAP

    @property
    def resolution(self) -> float:
        """The residual that is to give one count on a sampler."""
        return self.omega if self.options.rule == "seen" else self.omega / _COUNTS**0.5

    @property
    def threshold(self) -> float:
        """The sum of squared residuals that may be left out."""
        return 0.0 if self.options.rule == "seen" else max(self.omega, ROUNDING) ** 2

    def in_pool(self, progress: Progress, determinants: Masks) -> np.ndarray:
        """Tell which determinants ``max_rank`` allows."""
        ranks = progress.hamiltonian.reference.ranks(determinants)
        return ranks <= (self.options.max_rank or np.inf)

    def admit(self, progress: Progress, chosen: Masks) -> Masks | Stop:
        """Return as many of the last of ``chosen`` as the run's limits leave room for."""
        options, size = self.options, len(progress.excitations)
        if size == options.max_operators:
            return Stop("max_operators")
        if progress.num_rounds == options.max_rounds:
            return Stop("max_rounds")
        room = options.max_operators - size if options.max_operators else len(chosen)
        return chosen[-min(room, options.max_operators_per_round or room) :]

    def finish(
        self, progress: Progress, *, barred: bool, doubts: tuple[Diagnostic, ...] = ()
    ) -> Stop:
        """End a run that has nothing to choose; ``barred`` if only ``max_rank`` made it so."""
        if barred:
            return Stop("max_rank")
        if progress.weights.floor > self.omega:
            if self.options.accuracy and progress.excitations and not progress.is_complete:
                doubts += (_HIDDEN,)
            return Stop("noise_floor" if progress.excitations else "too_noisy", doubts)
        return Stop(None, doubts)
