"""Residuals as differences of energies, through any ``BaseEstimatorV2``."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.budget import Budget, Forecast, Spend
from qiskit_pqe.engines.legacy.version1 import Version1Planner
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.expectation.observables import Quantities
from qiskit_pqe.engines.primitives.fidelity import coherence_probe, require_signal
from qiskit_pqe.engines.primitives.jobs.estimates import Plan, Planner
from qiskit_pqe.engines.primitives.jobs.runner import JobRunner
from qiskit_pqe.engines.primitives.template import ANGLES, Template, TemplateEngine, combine
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable, to_pauli
from qiskit_pqe.operators.pauli import PauliSum
from qiskit_pqe.transpiler.layout import expected_fidelity
from qiskit_pqe.updates.equations import Evaluation, OutOfBudget

#: Two rows of 2500 shots give the fidelity to about 0.014.
_FIDELITY_PRECISION = 0.02
#: A circuit that may have lost this share of its signal has its fidelity measured without delay.
_SUSPECT = 0.5
#: Near equilibrium an iteration divides the residual by about this, down to the noise or to this.
_CONTRACTION, _TYPICAL_TOL = 5.0, 1e-5
#: Where shots start few and tighten, a run costs about this many iterations at full precision.
_FULL_ITERATIONS = 2.3
#: The standard deviation of a Z string at a fidelity of about 0.85.
_NOISY_SPREAD = 0.5


class EstimatorEngine(TemplateEngine):
    """Measures ``r = E(π/4) - Eμ/2 - E0/2`` (three-point) or ``(E(π/4) - E(-π/4))/2``.

    The first is from Stair and Evangelista, PRX Quantum 2, 030301 (2021).

    Attributes:
        fidelity: The share of the signal that noise leaves in the latest ansatz, if measured.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        runner: JobRunner,
        budget: Budget,
        compiler: Compiler,
        *,
        measurement: str = "three-point",
        precision: float | None = None,
    ) -> None:
        super().__init__(hamiltonian, compiler)
        self._runner, self._budget = runner, budget
        self._measurement, self._precision = measurement, precision
        self._adapter, self._is_old = runner.adapter, runner.checkpoint.began_as == 1
        self._planner: Planner = (Version1Planner if self._is_old else Planner)(runner)
        self._sector = hamiltonian.reference if self._adapter.ideal else None
        self._operators: dict[Observable | None, PauliSum] = {None: hamiltonian.pauli}
        self._quantities: dict[tuple[PauliSum, ...], Quantities] = {}
        self._vetted: Template | None = None
        self.fidelity: float | None = None

    def evaluate(
        self, excitations: Excitations, amplitudes: Floats, precision: float | None = None
    ) -> Evaluation:
        """Return the energy and the residuals, from ``2 n + 1`` circuits sent together.

        Raises:
            Halt: The budget is spent, or noise leaves too little of the signal.
        """
        if not amplitudes.any():
            return self._at_reference(excitations, amplitudes)
        count, template = len(excitations), self.template(excitations)
        rows = template.rows(amplitudes, ANGLES[self._measurement])
        self._vet(template, None)
        (values,), (stds,) = self._run(template, [self._iteration(count, precision)], rows)
        energy, energy_std = float(values[0]), float(stds[0])
        self._vet(template, energy)
        residuals, errors, gaps = combine(self._measurement, values, stds)
        biased = not self._adapter.ideal
        return Evaluation(amplitudes, energy, residuals, energy_std, errors, gaps, biased)

    def gaps(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        indices: Indices,
        precision: float | None = None,
    ) -> Floats:
        """Return ``Eμ - E0``, from one circuit each and one for ``E0``."""
        template = self.template(excitations)
        groups = 1 + np.arange(len(indices))[:, None]
        plan = self._planner.differences(self._energy, groups, precision, anchored=True)
        (values,), _ = self._run(template, [plan], template.rows(amplitudes, [np.pi / 2], indices))
        return values[1:] - values[0]

    def observe(
        self, excitations: Excitations, amplitudes: Floats, observables: Sequence[Observable | None]
    ) -> list[tuple[float, float]]:
        """Measure the final state, from the share of the budget that was set aside for it."""
        operators = [self._operator(observable) for observable in observables]
        if not amplitudes.any():
            state = np.array([self._hamiltonian.reference.state], dtype=np.uint64)
            return [(float(operator.diagonal(state)[0]), 0.0) for operator in operators]
        self._budget.release()
        template = self.template(excitations)
        plans = self._final(operators, self._precision)
        values, stds = self._run(template, plans, template.rows(amplitudes, []))
        return list(zip(values[:, 0].tolist(), stds[:, 0].tolist(), strict=True))

    def _operator(self, observable: Observable | None) -> PauliSum:
        """Return an observable on qubits. None is the Hamiltonian."""
        if observable is not None and observable not in self._operators:
            self._operators[observable] = to_pauli(observable, self._hamiltonian.reference.encoding)
        return self._operators[observable]

    def final_spend(self, observables: Sequence[Observable | None]) -> Spend:
        """Return what :meth:`observe` will spend.

        Raises:
            ValueError: Shots are limited, but cannot be counted.
        """
        unknown = self._precision is None and self._adapter.default_precision is None
        if unknown and self._budget.max_shots is not None:
            raise ValueError(
                "max_shots cannot be kept, as this estimator does not show its default precision. "
                "Pass precision= as well."
            )
        plans = self._final([self._operator(item) for item in observables], self._precision)
        return sum((plan.spend for plan in plans), Spend())

    def forecast(self, excitations: Excitations, observables: Sequence[Observable]) -> Forecast:
        """Return what an ansatz is expected to cost, without sending anything."""
        iteration = self._iteration(len(excitations), self._precision).spend
        count = self._expected_iterations(excitations)
        full = min(count, _FULL_ITERATIONS) if self._precision else count
        search = Spend(
            (iteration * count).jobs, (iteration * count).circuits, (iteration * full).shots
        )
        template, bases = self.template(excitations), self._planner.bases(self._energy)
        if self._adapter.noisy and excitations:
            search += self._fidelity_job(template)[0].spend
        return Forecast(
            template.circuit, bases, iteration, search, self.final_spend([*observables, None])
        )

    def _expected_iterations(self, excitations: Excitations) -> float:
        """Count the steps from the residual of the reference down to the noise."""
        pauli = self._hamiltonian.pauli
        noise = self._precision or self._adapter.default_precision or 0.0
        if self._adapter.counts_shots:
            # Near the reference, only noise makes a diagonal string vary.
            spreads = np.where(pauli.x != 0, 1.0, _NOISY_SPREAD * bool(self._adapter.noisy))
            noise *= float(np.linalg.norm((spreads * pauli.coefficients)[(pauli.x | pauli.z) != 0]))
        floor = max(2 * noise * len(excitations) ** 0.5, _TYPICAL_TOL)
        start = float(np.linalg.norm(self._hamiltonian.couplings(excitations)))
        return 0.5 + max(1.0, math.log(max(start / floor, 1.0), _CONTRACTION))

    @property
    def _energy(self) -> Quantities:
        return self._prepared(self._hamiltonian.pauli)

    def _prepared(self, *operators: PauliSum) -> Quantities:
        if operators not in self._quantities:
            self._quantities[operators] = Quantities(operators, self._sector)
        return self._quantities[operators]

    def _iteration(self, count: int, precision: float | None) -> Plan:
        pairs = 1 + np.arange(2 * count).reshape(2, count).T
        anchored = self._measurement == "three-point"
        return self._planner.differences(self._energy, pairs, precision, anchored=anchored)

    def _final(self, operators: list[PauliSum], precision: float | None) -> list[Plan]:
        together = self._planner.one_pub(len(operators))
        pubs = [operators] if together else [[item] for item in operators]
        return [self._planner.final(self._prepared(*pub), precision) for pub in pubs]

    def _run(self, template: Template, plans: list[Plan], rows: Floats) -> tuple[Floats, Floats]:
        """Return the values and errors of all operators of the plans, on each row."""
        tasks = [plan.tasks(template, rows) for plan in plans]
        spend = sum((plan.spend for plan in plans), Spend())
        self._budget.spend(spend.circuits, spend.shots)
        answers = iter(self._runner.run([task for own in tasks for task in own]))
        results = [
            self._planner.read(plan, [next(answers) for _ in own])
            for plan, own in zip(plans, tasks, strict=True)
        ]
        values, stds = zip(*results, strict=True)
        return np.concatenate(values), np.concatenate(stds)

    def _fidelity_job(self, template: Template) -> tuple[Plan, Floats]:
        has_shots = self._precision or self._adapter.default_precision
        precision = _FIDELITY_PRECISION if has_shots else self._precision
        string, rows = coherence_probe(self._hamiltonian, template)
        return self._planner.together(Quantities([string], None), len(rows), precision), rows

    def _vet(self, template: Template, energy: float | None) -> None:
        """Measure the fidelity of a new circuit, before or after its first energy, if need be."""
        adapter, hamiltonian = self._adapter, self._hamiltonian
        if adapter.noisy is False or self._vetted is template:
            return
        # The checkpoint of an old run has no such job, and a sound run should not gain one.
        routine = adapter.noisy and not self._is_old
        if energy is None:
            target = adapter.backend.target if routine and adapter.backend else None
            if target is None or expected_fidelity(template.circuit, target) > _SUSPECT:
                return
        self._vetted, self.fidelity = template, None
        # Noise draws every energy towards the mean over all states.
        signal = abs(hamiltonian.pauli.constant - hamiltonian.reference_energy)
        if routine or (energy or 0.0) > hamiltonian.reference_energy + _SUSPECT * signal:
            plan, rows = self._fidelity_job(template)
            with suppress(OutOfBudget):
                (values,), (stds,) = self._run(template, [plan], rows)
                self.fidelity = float(np.ptp(values)) / 2
                require_signal(self.fidelity, float(np.hypot(*stds)) / 2, template.circuit)
