"""Expectation values from an estimator, at a given precision or to a stated error."""

from functools import partial

import numpy as np

from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives.expectation.observables import PubObservables
from qiskit_pqe.engines.primitives.expectation.protocol import (
    TYPICAL_LOSS,
    Measured,
    Operators,
    Request,
)
from qiskit_pqe.engines.primitives.expectation.schemes import PauliGroups
from qiskit_pqe.engines.primitives.jobs.estimates import TUNING, Plan, Planner
from qiskit_pqe.engines.primitives.template import Template
from qiskit_pqe.operators.hamiltonian import Hamiltonian


class EstimatorExpectations:
    """The expectation estimator on a ``BaseEstimatorV2``.

    All rows of a request get one precision ``p``, and then have a standard error of ``g p``. The
    gain ``g`` depends on the family of the estimator, and is learnt from its answers. So weights
    ``w`` ask for ``p = 1 / (g √Σw)``.

    Args:
        hamiltonian: The problem.
        planner: Cuts rows into the estimator's jobs.
        precision: The user's own, if any. It holds for the final state, and bounds all others.
    """

    def __init__(self, hamiltonian: Hamiltonian, planner: Planner, precision: float | None) -> None:
        self.hamiltonian, self.packer, self._planner = hamiltonian, planner.packer, planner
        self._precision, self.adapts = precision, precision is None
        self.loss = TYPICAL_LOSS if self.packer.adapter.noisy else 0.0
        self._observables: dict[Operators, PubObservables] = {}
        # The ansatz's own state and its superpositions each have a gain of their own.
        self._gains: dict[tuple[Operators | None, bool, bool], float] = {}

    @property
    def bases(self) -> int:
        """The number of bases in which the Hamiltonian is measured."""
        return self._planner.bases(self._prepared((self.hamiltonian.pauli,)))

    @property
    def mixed_energy(self) -> float:
        """The Hamiltonian's constant, since every other Pauli string has no trace."""
        return self.hamiltonian.pauli.constant

    def price(self, request: Request) -> Spend:
        """Return what :meth:`measure` would spend now."""
        plans = self._plans(request, self._precision_for(request))
        return sum((plan.spend for plan in plans), Spend())

    def measure(self, template: Template, *requests: Request) -> Measured:
        """Book the cost, and return the value and standard error of each operator on each row."""
        precisions = [self._precision_for(request) for request in requests]
        plans = list(map(self._plans, requests, precisions))
        self.packer.book(sum((plan.spend for own in plans for plan in own), Spend()))
        return Measured.of(map(partial(self._run, template), requests, precisions, plans))

    def _run(
        self, template: Template, request: Request, precision: float | None, plans: list[Plan]
    ) -> Measured:
        tasks = [plan.tasks(template, request.rows, request.folds) for plan in plans]
        answers = iter(self.packer.runner.run([task for own in tasks for task in own]))
        measured = Measured.of(
            self._planner.read(plan, [next(answers) for _ in own])
            for plan, own in zip(plans, tasks, strict=True)
        )
        if request.is_weighted and precision:
            self._learn_gains(request, measured, precision)
        return measured

    def _prepared(self, operators: Operators) -> PubObservables:
        if operators not in self._observables:
            sector = self.hamiltonian.reference if self.packer.adapter.ideal else None
            self._observables[operators] = PubObservables(operators, sector)
        return self._observables[operators]

    def _plans(self, request: Request, precision: float | None) -> list[Plan]:
        """Return the jobs of each pub. Operators that are to have one error share a pub."""
        planner, pauli = self._planner, self.hamiltonian.pauli
        operators = request.operators or (pauli.parts if request.in_parts else (pauli,))
        together = request.is_weighted or planner.one_pub(len(operators))
        pubs = [operators] if together else [(operator,) for operator in operators]
        observables = [self._prepared(pub) for pub in pubs]
        plain = request.partners == request.partners[0]
        if len(plain) == 1:
            return [planner.final(own, precision) for own in observables]
        if plain.all():
            return [planner.together(own, len(plain), precision) for own in observables]
        # Each group holds the rows of one partner. Checkpoints know jobs by the groups' order.
        _, firsts, units = np.unique(request.partners, return_index=True, return_inverse=True)
        order = np.argsort(units if request.is_weighted else firsts[units], kind="stable")
        groups = order[~plain[order]].reshape(len(firsts) - 1, -1)
        if len(calibrations := np.flatnonzero(plain)[1:]):
            groups = np.vstack([np.resize(calibrations, groups.shape[1]), groups])
        return [
            planner.differences(own, groups, precision, anchored=request.anchored)
            for own in observables
        ]

    def _precision_for(self, request: Request) -> float | None:
        if not request.is_weighted:
            return request.precision
        superposed = bool((request.partners != request.partners[0]).any())
        if self._precision == 0 or (self._precision and not superposed):
            return self._precision
        counts_shots = self.packer.adapter.counts_shots
        gain = self._gains.get((request.operators, request.in_parts, superposed))
        gain = gain or (self._expected_gain(request) if counts_shots else 1.0)
        wanted = 1 / (gain * float(np.sqrt(request.weights.sum())))
        if counts_shots:
            wanted = min(wanted, TUNING.coarsest_precision)
        # Three digits, so that rounding never makes a resumed run ask for something else.
        return max(float(f"{wanted:.3g}"), self._precision or 0.0)

    def _learn_gains(self, request: Request, measured: Measured, precision: float) -> None:
        plain = request.partners == request.partners[0]
        for superposed, rows in ((False, plain), (True, ~plain)):
            if (stds := measured.stds[:, rows]).any():
                mean_square = np.average(stds**2, axis=1, weights=request.weights[rows])
                variance = mean_square.sum() if request.in_parts else mean_square.max()
                kind = request.operators, request.in_parts, superposed
                self._gains[kind] = variance**0.5 / precision

    def _expected_gain(self, request: Request) -> float:
        """Return the error of one shot in each qubit-wise basis, as in the reference state."""
        hamiltonian = self.hamiltonian
        groups = PauliGroups(request.operators or [hamiltonian.pauli], hamiltonian, qubit_wise=True)
        loss = min(TUNING.unfiltered_variance * self.loss, 1.0)
        variance = (groups.variances + loss * groups.mixed_variances).sum(axis=1).max()
        if request.operators is None:
            gaps = hamiltonian.diagonal(request.partners) - hamiltonian.reference_energy
            variance += np.average(gaps**2 / 4, weights=request.weights)
        return float(variance) ** 0.5 or 1.0
