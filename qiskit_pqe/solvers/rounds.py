"""The loop of SPQE: choose operators, solve for all amplitudes, and weigh what is left out."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.solvers.equations import AnsatzEquations
from qiskit_pqe.solvers.growth.remainder import EnergyGoal
from qiskit_pqe.solvers.growth.rule import GrowthRule, Progress, Step, Stop
from qiskit_pqe.solvers.options import CHEMICAL_ACCURACY
from qiskit_pqe.solvers.result import Round
from qiskit_pqe.solvers.run import SOLVED, Run
from qiskit_pqe.updates.equations import Halt
from qiskit_pqe.updates.root import Root

logger = logging.getLogger(__name__)

_HALTED = ("budget", "too_noisy", "out_of_memory")
#: The solution of an ansatz with no operators.
START = Root(None, np.zeros(0), "converged")


class Rounds:
    """The ansatz of a run, its solution and its weights, as they stand after the latest round."""

    def __init__(self, run: Run, rule: GrowthRule, guesses: Mapping[Excitation, float]) -> None:
        self._run, self._rule, self._guesses = run, rule, guesses
        self.ansatz, self.root = Ansatz.of(run.hamiltonian.reference, ()), START
        self.weights: Weights | None = None
        # The latest measured weights outlast their round, in case the budget allows no others.
        self.measured: Weights | None = None

    def missing_energy(self) -> tuple[float, float]:
        """Return what the operators left out are worth, and the part that could not be chosen.

        Both are in hartree, and 0 unless the residuals of those operators were measured.
        """
        if (weights := self.measured) is None or weights.barred is None:
            return 0.0, 0.0
        hamiltonian, everything = self._run.hamiltonian, replace(weights, barred=None)
        accuracy = self._run.options.accuracy or CHEMICAL_ACCURACY
        progress = Progress(hamiltonian, self.ansatz.excitations, self.root, everything, 0)
        remainder = EnergyGoal(accuracy).remainder(progress)
        barred = np.isin(remainder.determinants, weights.determinants[weights.barred])
        gains = accuracy * remainder.shares
        # A round that was cut short has not yet gained what its own operators are worth.
        unsolved = 0.0 if self.root.status in SOLVED else accuracy * remainder.unsolved
        missing = float(gains.sum()) + unsolved + weights.unmeasured
        return missing, float(gains[barred].sum()) + weights.unmeasured

    def follow(self, lent: Excitations) -> tuple[str, tuple[Diagnostic, ...]]:
        """Solve and weigh in turn until the rule or the budget ends it. Return why, and doubts.

        The first round has the ``lent`` operators of an earlier result, if there are any.
        """
        step, left_out_norm = self._first_step(lent), 0.0
        while True:
            if step is not None and (halt := self._solve(step, left_out_norm)):
                return halt, ()
            excitations = self.ansatz.excitations
            try:
                self.weights = self._run.weigh(excitations, self.root.amplitudes)
            except Halt as stop:
                notes = (stop.note,) if stop.note else ()
                self.root = replace(self.root, status=stop.status, notes=notes)
                return stop.status, ()
            if self.weights is None:
                return "budget", ()
            if self.weights.barred is not None:
                self.measured = self.weights
            progress = Progress(
                self._run.hamiltonian, excitations, self.root, self.weights, len(self._run.rounds)
            )
            answer, left_out_norm = self._rule.advance(progress), progress.left_out_norm
            del progress  # It holds arrays as long as the sector.
            if isinstance(answer, Stop):
                limit = answer.limit if self.root.status in SOLVED else None
                return limit or self.root.status, answer.doubts
            step = answer

    def _first_step(self, lent: Excitations) -> Step | None:
        """Return what is to be solved before the first weighing, if anything is."""
        if (origin := self._run.origin) is None:
            return self._rule.begin(lent) if lent else None
        self.ansatz = Ansatz.of(self.ansatz.reference, origin.excitations)
        self.root = origin.root or Root(origin.latest, origin.latest.amplitudes, "maxiter")
        return None if origin.root else Step(self.ansatz.excitations, origin.tol)

    def _solve(self, step: Step, left_out_norm: float) -> str | None:
        """Solve a round and enter it. Return the termination if an engine halted the run."""
        run, ansatz, rounds = self._run, self.ansatz, self._run.rounds
        known = dict(zip(ansatz.excitations, self.root.amplitudes.tolist(), strict=True))
        # Solving the same ansatz further is part of the round before.
        is_new = step.excitations is not ansatz.excitations
        if is_new:
            ansatz = Ansatz.of(ansatz.reference, step.excitations)
            # The row is entered now, so that a checkpoint has it while the round goes on.
            row = Round(
                added=sum(excitation not in known for excitation in ansatz.excitations),
                num_amplitudes=len(ansatz),
                energy=run.hamiltonian.reference_energy,
                residual_evals=0,
                converged=False,
                left_out_norm=left_out_norm,
                shots=self.weights.shots if self.weights else 0,
                discarded_shots=self.weights.discarded if self.weights else 0,
            )
            rounds.append(row)
        start = np.array([known.get(e, self._guesses.get(e, 0.0)) for e in ansatz.excitations])
        equations = AnsatzEquations(run, ansatz.excitations, partial(np.multiply, ansatz.signs))
        root = run.solve(equations, start if step.start is None else step.start, tol=step.tol)
        if root.best is None:
            if is_new:
                rounds.pop()
            self.root = replace(self.root, notes=root.notes)
            return root.status
        rounds[-1] = replace(
            rounds[-1],
            energy=root.best.energy,
            residual_evals=len(run.history) - sum(row.residual_evals for row in rounds[:-1]),
            converged=root.status in SOLVED,
        )
        self.ansatz, self.root, self.weights = ansatz, root, None
        run.settle(root)
        logger.info("Round %d: %s", len(rounds), rounds[-1])
        return root.status if root.status in _HALTED else None
