"""The selected projective quantum eigensolver, which grows its own ansatz."""

import logging
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2

from qiskit_pqe.ansatz.excitations import Excitation, excitation_to
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.circuits.inspection import read_reference
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.base import ProjectiveSolver
from qiskit_pqe.solvers.cost import Cost, cost_of
from qiskit_pqe.solvers.equations import AnsatzEquations
from qiskit_pqe.solvers.options import OMEGA, Growth, Method, Rule, Sampler
from qiskit_pqe.solvers.result import PQEResult, Round
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.solvers.selection import left_out, select
from qiskit_pqe.solvers.start import named_amplitudes, previous_result
from qiskit_pqe.updates.diis import DIIS
from qiskit_pqe.updates.root import Root

logger = logging.getLogger(__name__)

_SOLVED = ("converged", "noise_floor")


@dataclass(eq=False, repr=False)
class SPQE(ProjectiveSolver):
    r"""Selected PQE: add the excitations, of any rank, that have the largest residuals.

    Each round measures :math:`U^\dagger e^{i \Delta t H} U|\Phi_0\rangle`, in which a determinant
    appears with probability :math:`(\Delta t\, r_\mu)^2`. The chosen operators act on the reference
    before all older ones, smallest residual first, and all amplitudes are then solved for. The run
    ends when a round chooses nothing.

    Args:
        estimator: Any ``BaseEstimatorV2``, or None for the built-in exact simulator.
        sampler: Any ``BaseSamplerV2``, or ``"exact"`` to select on the built-in simulator, which
            is the default only when there is no estimator.
        reference: Nature's ``HartreeFock`` circuit, or a :class:`DUCC` or :class:`PauliAnsatz`,
            of which the reference state and the kind of generator are used.
        optimizer: None for the default update, or :class:`DIIS` for the paper's.
        omega: The threshold Ω, in the units of the Hamiltonian.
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

    @property
    def _resolution(self) -> float:
        # Ω² is worth 16 counts. With fewer, a sum that falls short by chance ends the run early.
        return self.omega if self.rule == "seen" else self.omega / 4

    def run(self, operator: object, aux_operators: object = None) -> PQEResult:
        """Do as :meth:`compute_minimum_eigenvalue`, but leave the warnings in the result."""
        options = self.options()
        hamiltonian, guesses, batch = self._prepare(operator)
        ansatz = Ansatz.of(hamiltonian.reference, ())
        root = Root(None, np.zeros(0), "converged", ())
        rounds: list[Round] = []
        weights, left_out_norm = None, 0.0
        termination: str
        plan = ("spqe", ())
        with Run(
            options, hamiltonian, aux_operators, plan=plan, resolution=self._resolution
        ) as run:
            while True:
                if batch:
                    grown = Ansatz.of(hamiltonian.reference, batch + ansatz.excitations)
                    start = np.append([guesses.get(e, 0.0) for e in batch], root.amplitudes)
                    before = len(run.history)
                    shown = partial(np.multiply, grown.signs)
                    solved = run.solve(AnsatzEquations(run, grown.excitations, shown), start)
                    if solved.best is None:
                        termination = solved.status
                        break
                    ansatz, root = grown, solved
                    rounds.append(
                        Round(
                            added=len(batch),
                            num_amplitudes=len(ansatz),
                            energy=solved.best.energy,
                            residual_evals=len(run.history) - before,
                            converged=root.status in _SOLVED,
                            left_out_norm=left_out_norm,
                            shots=weights.shots if weights else 0,
                            discarded_shots=weights.discarded if weights else 0,
                        )
                    )
                    logger.info("Round %d: %s", len(rounds), rounds[-1])
                weights = (
                    None
                    if root.status == "budget"
                    else run.weigh(ansatz.excitations, root.amplitudes)
                )
                if weights is None:
                    termination = "budget"
                    break
                batch, left_out_norm, limit = self._choose(ansatz, weights, len(rounds))
                if not batch:
                    termination = limit if limit and root.status in _SOLVED else root.status
                    break
            return run.result(
                ansatz,
                AnsatzCircuit(ansatz),
                ansatz.signs * root.amplitudes,
                excitations=ansatz.excitations,
                root=root,
                termination=termination,
                weights=weights,
                rounds=rounds,
            )

    def estimate_cost(self, operator: Any, aux_operators: Any = None) -> Cost:
        """Count the circuits, shots and gates of the first round, without submitting anything."""
        hamiltonian, _, batch = self._prepare(operator)
        if not batch:
            # At zero amplitudes the residual is a column of H, so the first choice is known.
            reference = hamiltonian.reference
            states, values = hamiltonian.pauli.column(reference.state)
            determinants = reference.encoding.decode(states)
            keep = hamiltonian.allows(determinants) & (states != reference.state)
            weights = Weights(determinants[keep], values[keep] ** 2)
            batch = replace(self, rule="cumulative", optimizer=None)._choose(
                Ansatz.of(reference, ()), weights, 0
            )[0]
        return cost_of(self.options(), hamiltonian, batch, aux_operators, self._resolution)

    def _prepare(
        self, operator: Any
    ) -> tuple[Hamiltonian, Mapping[Excitation, float], Excitations]:
        """Check the input; return the starting amplitudes and the operators to start with."""
        reference = read_reference(self.reference)
        hamiltonian = Hamiltonian(operator, reference)
        guesses = named_amplitudes(self.initial_point, hamiltonian)
        if guesses is None:
            raise ValueError(
                "SPQE has no fixed ansatz, so a vector cannot be its initial_point. Pass an "
                "earlier result, a dict of amplitudes by excitation, 'mp2' or 'ccsd'."
            )
        lent = list(guesses) if previous_result(self.initial_point) else []
        determinants = reference.excited(lent)
        usable = hamiltonian.allows(determinants)
        usable &= reference.ranks(determinants) <= (self.max_rank or np.inf)
        batch = tuple(lent[k] for k in np.flatnonzero(usable))
        return hamiltonian, guesses, batch[-(self.max_operators or len(batch)) :]

    def _choose(
        self, ansatz: Ansatz, weights: Weights, rounds: int
    ) -> tuple[Excitations, float, str | None]:
        """Return the next operators, the norm outside the ansatz, and any limit that bars more."""
        reference = ansatz.reference
        determinants, values = left_out(weights, reference, ansatz.excitations)
        norm = float(np.sqrt(values.sum()))
        threshold = 0.0 if self.rule == "seen" else self.omega**2
        in_pool = reference.ranks(determinants) <= (self.max_rank or np.inf)
        chosen = select(reference, determinants[in_pool], values[in_pool], threshold)
        if not len(chosen):
            if not in_pool.all() and norm**2 > threshold:
                return (), norm, "max_rank"
            if weights.floor > self.omega:
                return (), norm, "noise_floor" if len(ansatz) else "too_noisy"
            return (), norm, None
        if len(ansatz) == self.max_operators:
            return (), norm, "max_operators"
        if rounds == self.max_rounds:
            return (), norm, "max_rounds"
        room = self.max_operators - len(ansatz) if self.max_operators else len(chosen)
        largest = chosen[-min(room, self.max_operators_per_round or room) :].tolist()
        return tuple(excitation_to(reference.determinant, d) for d in largest), norm, None
