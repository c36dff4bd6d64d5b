"""The loop of SPQE: choose operators, solve for all amplitudes, and weigh what is left out."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.engines.protocol import Weights
from qiskit_pqe.solvers.equations import AnsatzEquations
from qiskit_pqe.solvers.growth.rule import GrowthRule, Progress, Step, Stop
from qiskit_pqe.solvers.result import Round
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.updates.root import Root

logger = logging.getLogger(__name__)

_SOLVED, _HALTED = ("converged", "noise_floor"), ("budget", "too_noisy")
#: The solution of an ansatz with no operators.
START = Root(None, np.zeros(0), "converged")


class Rounds:
    """The ansatz of a run, its solution and its weights, as they stand after the latest round."""

    def __init__(self, run: Run, guesses: Mapping[Excitation, float]) -> None:
        self._run, self._guesses = run, guesses
        self.ansatz, self.root = Ansatz.of(run.hamiltonian.reference, ()), START
        self.weights: Weights | None = None
        self.rounds: list[Round] = []

    def follow(self, rule: GrowthRule, step: Step | None) -> tuple[str, tuple[str, ...]]:
        """Solve and weigh in turn until the rule or the budget ends it. Return why, and doubts."""
        left_out_norm = 0.0
        while True:
            if step is not None and (halt := self._solve(step, left_out_norm)):
                return halt, ()
            excitations = self.ansatz.excitations
            self.weights = self._run.weigh(excitations, self.root.amplitudes)
            if self.weights is None:
                return "budget", ()
            progress = Progress(
                self._run.hamiltonian, excitations, self.root, self.weights, len(self.rounds)
            )
            answer, left_out_norm = rule.advance(progress), progress.left_out_norm
            del progress  # It holds arrays as long as the sector.
            if isinstance(answer, Stop):
                limit = answer.limit if self.root.status in _SOLVED else None
                return limit or self.root.status, answer.doubts
            step = answer

    def _solve(self, step: Step, left_out_norm: float) -> str | None:
        """Solve a round and enter it. Return the termination if an engine halted the run."""
        run, old = self._run, self.ansatz
        same = step.excitations is old.excitations
        ansatz = old if same else Ansatz.of(old.reference, step.excitations)
        known = dict(zip(old.excitations, self.root.amplitudes.tolist(), strict=True))
        start = np.array([known.get(e, self._guesses.get(e, 0.0)) for e in ansatz.excitations])
        before = len(run.history)
        equations = AnsatzEquations(run, ansatz.excitations, partial(np.multiply, ansatz.signs))
        root = run.solve(equations, start if step.start is None else step.start, tol=step.tol)
        if root.best is None:
            return root.status
        row = Round(
            added=sum(excitation not in known for excitation in ansatz.excitations),
            num_amplitudes=len(ansatz),
            energy=root.best.energy,
            residual_evals=len(run.history) - before,
            converged=root.status in _SOLVED,
            left_out_norm=left_out_norm,
            shots=self.weights.shots if self.weights else 0,
            discarded_shots=self.weights.discarded if self.weights else 0,
        )
        if same:
            # Solving further is part of the round before.
            first = self.rounds.pop()
            row = replace(
                first,
                energy=row.energy,
                residual_evals=first.residual_evals + row.residual_evals,
                converged=row.converged,
            )
        self.ansatz, self.root, self.weights = ansatz, root, None
        self.rounds.append(row)
        logger.info("Round %d: %s", len(self.rounds), row)
        return root.status if root.status in _HALTED else None
