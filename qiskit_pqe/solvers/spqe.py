"""The selected projective quantum eigensolver, which grows its own ansatz."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.circuits.inspection import read_reference
from qiskit_pqe.engines.dense.limits import check_memory
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.base import ProjectiveSolver
from qiskit_pqe.solvers.candidate import Seed
from qiskit_pqe.solvers.cost import Cost, cost_of
from qiskit_pqe.solvers.equations import AnsatzEquations
from qiskit_pqe.solvers.growth import RULES
from qiskit_pqe.solvers.growth.rule import GrowthRule, Progress, Step, Stop
from qiskit_pqe.solvers.options import OMEGA, Growth, Method, Rule, Sampler
from qiskit_pqe.solvers.result import PQEResult, Round
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.solvers.start import named_amplitudes, previous_result
from qiskit_pqe.updates.diis import DIIS
from qiskit_pqe.updates.root import Root

logger = logging.getLogger(__name__)

_SOLVED, _HALTED = ("converged", "noise_floor"), ("budget", "too_noisy")
#: The solution of an ansatz with no operators.
_START = Root(None, np.zeros(0), "converged")


@dataclass(eq=False, repr=False)
class SPQE(ProjectiveSolver):
    r"""Selected PQE: add the excitations, of any rank, that have the largest residuals.

    Each round measures :math:`U^\dagger e^{i \Delta t H} U|\Phi_0\rangle`, in which a determinant
    appears with probability :math:`(\Delta t\, r_\mu)^2`. The chosen operators act on the reference
    before all older ones, and all amplitudes are then solved for. The run ends when a round
    chooses nothing. The method is from Stair and Evangelista, PRX Quantum 2, 030301 (2021).

    Args:
        estimator: Any ``BaseEstimatorV2``, or None for the built-in exact simulator.
        sampler: Any ``BaseSamplerV2``, or ``"exact"`` to select on the built-in simulator, which
            is the default only when there is no estimator.
        reference: Nature's ``HartreeFock`` circuit, or a :class:`DUCC` or :class:`PauliAnsatz`,
            of which the reference state and the kind of generator are used.
        optimizer: None for the default update, or :class:`DIIS` for the paper's.
        omega: The norm Ω of the residual to leave out, in the units of the Hamiltonian. With 0,
            every determinant that has a residual is added.
        growth: ``"paper"``, the published rule; ``"fast"``, for the fewest iterations; or
            ``"compact"``, for the fewest two-qubit gates. The last two stop when the estimated
            energy left out is below ``accuracy`` (1e-3 by default), unless ``omega`` is given. The
            default is ``"fast"`` with ``accuracy`` and no ``omega``, and otherwise ``"paper"``.
        rule: ``"cumulative"`` leaves out the smallest residuals up to a 2-norm of Ω, by default
            from ``16 / (dt Ω)²`` shots. ``"seen"`` adds whatever ``1 / (dt Ω)²`` shots show.
        max_rank: The highest rank to choose.
        max_operators_per_round: Add only this many at a time, the largest.
        max_operators: The most operators in all.
        max_rounds: The most rounds.

    The other keywords are those of :class:`~qiskit_pqe.solvers.base.ProjectiveSolver`. Given as
    ``initial_point``, an earlier result lends its operators as well as its amplitudes; ``"mp2"``,
    ``"ccsd"`` or a dict gives the amplitudes at which chosen operators start.
    """

    estimator: BaseEstimatorV2 | None = None
    sampler: Sampler | None = None
    reference: QuantumCircuit | None = None
    optimizer: DIIS | None = None
    _: KW_ONLY
    omega: float = OMEGA
    growth: Growth | None = None
    rule: Rule = "cumulative"
    max_rank: int | None = None
    max_operators_per_round: int | None = None
    max_operators: int | None = None
    max_rounds: int | None = None

    method: ClassVar[Method] = "spqe"

    def run(self, operator: object, aux_operators: object = None) -> PQEResult:
        """Do as :meth:`compute_minimum_eigenvalue`, but leave the warnings in the result."""
        options = self.options()
        rule = RULES[options.growth_rule](options)
        hamiltonian, guesses, lent = self._prepare(operator, rule)
        if not options.samples:
            check_memory(hamiltonian, selecting=True)
        plan = ("spqe", ())
        with Run(options, hamiltonian, aux_operators, plan=plan, resolution=rule.resolution) as run:
            growing = _Growing(run, guesses)
            termination, doubts = growing.follow(rule, rule.begin(lent) if lent else None)
            ansatz, root = growing.ansatz, growing.root
            return run.result(
                ansatz,
                AnsatzCircuit(ansatz),
                ansatz.signs * root.amplitudes,
                excitations=ansatz.excitations,
                root=root,
                termination=termination,
                weights=growing.weights,
                rounds=growing.rounds,
                doubts=doubts,
            )

    def estimate_cost(
        self, operator: object, aux_operators: Sequence[object] | Mapping[str, object] | None = None
    ) -> Cost:
        """Count the circuits, shots and gates of the first round, without submitting anything."""
        options = self.options()
        kind = RULES[options.growth_rule]
        hamiltonian, _, batch = self._prepare(operator, kind(options))
        if not batch:
            # At zero amplitudes the residual is a column of H, so the first choice is known.
            reference = hamiltonian.reference
            states, values = hamiltonian.pauli.column(reference.state)
            determinants = reference.encoding.decode(states)
            keep = hamiltonian.allows(determinants) & (states != reference.state)
            weights = Weights(determinants[keep], values[keep] ** 2)
            rule = kind(replace(options, rule="cumulative"))
            step = rule.advance(Progress(hamiltonian, (), _START, weights, 0))
            batch = step.excitations if isinstance(step, Step) else ()
        return cost_of(options, hamiltonian, batch, aux_operators, kind(options).resolution)

    def _prepare(
        self, operator: object, rule: GrowthRule
    ) -> tuple[Hamiltonian, Mapping[Excitation, float], Excitations]:
        """Check the input; return the starting amplitudes and the operators to start with."""
        reference = rule.adapt(read_reference(self.reference))
        hamiltonian = Hamiltonian(operator, reference)
        guesses = named_amplitudes(self.initial_point, hamiltonian)
        if guesses is None:
            raise ValueError(
                "SPQE has no fixed ansatz, so a vector cannot be its initial_point. Pass an "
                "earlier result, a dict of amplitudes by excitation, 'mp2' or 'ccsd'."
            )
        lends = previous_result(self.initial_point) or isinstance(self.initial_point, Seed)
        lent = list(guesses) if lends else []
        determinants = reference.excited(lent)
        usable = hamiltonian.allows(determinants)
        usable &= reference.ranks(determinants) <= (self.max_rank or np.inf)
        batch = tuple(lent[k] for k in np.flatnonzero(usable))
        return hamiltonian, guesses, batch[-(self.max_operators or len(batch)) :]


class _Growing:
    """The ansatz of a run, its solution and its weights, as they stand after the latest round."""

    def __init__(self, run: Run, guesses: Mapping[Excitation, float]) -> None:
        self._run, self._guesses = run, guesses
        self.ansatz, self.root = Ansatz.of(run.hamiltonian.reference, ()), _START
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
