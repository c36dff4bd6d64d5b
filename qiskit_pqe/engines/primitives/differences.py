"""Residuals as differences of energies, each measured only as well as the run needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.circuits.ducc import standard_circuit
from qiskit_pqe.engines.ledger import Forecast, Ledger, Spend
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.counts import MAX_JOBS
from qiskit_pqe.engines.primitives.fidelity import coherence_probe, require_signal
from qiskit_pqe.engines.primitives.layout import expected_fidelity
from qiskit_pqe.engines.primitives.meter import Measured, Meter, Request
from qiskit_pqe.engines.primitives.template import ANGLES, Template
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable, to_pauli
from qiskit_pqe.operators.pauli import PauliSum
from qiskit_pqe.updates.averaging import final_noise, stiffness
from qiskit_pqe.updates.equations import Evaluation

#: The final energy aims this far under its goal, so that a second job is seldom needed.
_AIM = 0.95
_TOP_UPS, _FITTING_STEPS = 2, 40
#: Auxiliary operators get this many times the energy's error, each in its own units. Beside the
#: energy, they get at most the second number's share of its shots.
_AUX_ERROR, _AUX_SHARE = 10, 0.15
#: An iteration's energy only guards the steps. It counts as this many residuals' rows.
_ENERGY_ROWS = 2
#: Runs near equilibrium cost about this many iterations at the final noise, and take this many.
_FULL_ITERATIONS, _ITERATIONS = 2.6, 4
#: The share of a tight budget that is set aside for the final measurement.
_FINAL_SHARE = 0.4
_FIDELITY_STD = 0.02
#: A primitive that does not say if it has noise is suspected once it has lost this share.
_SUSPECT = 0.5


@dataclass(frozen=True, eq=False)
class Combination:
    """A final value as ``Σ coefficients · measured + offsets``, over states of the ansatz.

    Attributes:
        amplitudes: Of each state, of shape ``(states, n)``. The first is the answer's.
        coefficients: One for each state.
        exact: The known values in the others, of shape ``(states - 1, operators)``.
        bias: The estimated error that no number of shots removes.
    """

    amplitudes: Floats
    coefficients: Floats
    exact: Floats
    bias: float = 0.0

    @property
    def offsets(self) -> Floats:
        """What the known values add: they take the place of their measured ones."""
        return -self.coefficients[1:] / self.coefficients[0] @ self.exact


class Setup(NamedTuple):
    """What an engine of differences works with.

    Attributes:
        formula: ``"two-point"`` or ``"three-point"``.
        accuracy: How far the state may be from the solution.
        final_std: The standard error that the final energy may have.
    """

    hamiltonian: Hamiltonian
    meter: Meter
    ledger: Ledger
    compiler: Compiler
    formula: str
    accuracy: float
    final_std: float


class DifferenceEngine:
    """Measures ``r = (E(π/4) - E(-π/4))/2``, or the three-point formula, on a :class:`Meter`.

    Its ``precision`` is the noise that :class:`~qiskit_pqe.updates.averaging.AccuracyProbe` allows.

    Attributes:
        fidelity: The share of the signal that noise leaves in the latest ansatz, if measured.
        raw_energy: The final energy before mitigation, if there was any.
        doubts: Why the final energy falls short of the accuracy.
    """

    #: The coefficients that the final :class:`Combination` is expected to have.
    _expected_coefficients = np.ones(1)

    def __init__(self, setup: Setup) -> None:
        self._hamiltonian, self._meter, self._ledger = setup.hamiltonian, setup.meter, setup.ledger
        self._compiler, self._formula = setup.compiler, setup.formula
        self._accuracy, self._final_std = setup.accuracy, setup.final_std
        self._noisy = setup.compiler.adapter.noisy
        self._template: Template | None = None
        self._vetted: Template | None = None
        self._energy_std = setup.accuracy
        self.fidelity: float | None = None
        self.raw_energy: float | None = None
        self.doubts: list[str] = []

    def evaluate(
        self, excitations: Excitations, amplitudes: Floats, precision: float | None = None
    ) -> Evaluation:
        """Return the energy and the residuals."""
        hamiltonian, count = self._hamiltonian, len(excitations)
        if not amplitudes.any():
            gaps, couplings = self._gaps(excitations), hamiltonian.couplings(excitations)
            energy = hamiltonian.reference_energy
            return Evaluation(amplitudes, energy, couplings, 0.0, np.zeros(count), gaps)
        found = self._evaluate(excitations, amplitudes, precision or self._final_noise(count))
        self._energy_std = found.energy_std or self._energy_std
        self._vet(self.template(excitations), found.energy)
        return found

    def gaps(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        indices: Indices,
        precision: float | None = None,
    ) -> Floats:
        """Return ``Eμ - E0``, each as precise as the last energy."""
        weights = np.full(1 + len(indices), self._energy_std**-2 / (1 + len(indices)))
        values, _ = self._energies(excitations, amplitudes, [np.pi / 2], indices, weights)
        return values[1:] - values[0]

    def observe(
        self, excitations: Excitations, amplitudes: Floats, observables: Sequence[Observable | None]
    ) -> list[tuple[float, float]]:
        """Measure the final state, from the share of the budget that was set aside for it."""
        others = self._operators(observables)
        if not amplitudes.any():
            state = np.array([self._hamiltonian.reference.state], dtype=np.uint64)
            rest = iter([(float(operator.diagonal(state)[0]), 0.0) for operator in others])
            energy = (self._hamiltonian.reference_energy, 0.0)
            return [energy if item is None else next(rest) for item in observables]
        self._ledger.release()
        rest, energy = iter([]), (math.nan, math.nan)
        if others:
            combination = self._combination(excitations, amplitudes, others)
            beside = None in observables
            goal = self._aux_goal(others) if beside else _AUX_ERROR * self._final_std
            share = _AUX_SHARE if beside else 1.0
            values, stds, _ = self._final(excitations, combination, others, goal, share)
            rest = iter(zip(values.tolist(), stds.tolist(), strict=True))
        if None in observables:
            energy = self._final_energy(excitations, amplitudes)
        return [energy if item is None else next(rest) for item in observables]

    def runnable(self, ansatz: Ansatz, circuit: QuantumCircuit) -> QuantumCircuit:
        """Spell the circuit out in standard gates, so that it can go to a primitive as it is."""
        return standard_circuit(ansatz, list(circuit.parameters) if len(ansatz) else [])

    def template(self, excitations: Excitations) -> Template:
        """Return the transpiled circuit of an ansatz, building it only once."""
        if self._template is None or self._template.excitations is not excitations:
            self._template = Template(self._hamiltonian.reference, excitations, self._compiler)
        return self._template

    def final_spend(self, observables: Sequence[Observable | None]) -> Spend:
        """Return what to set aside for :meth:`observe`: all it needs, or a share of the budget."""
        spend, budget = self._final_cost(observables), self._ledger.max_shots
        if budget is None:
            if spend.jobs > MAX_JOBS:
                raise ValueError(
                    f"The final energy would take {spend.shots:.1e} shots, in more than the limit "
                    f"of {MAX_JOBS:,} jobs. Raise accuracy=, or choose a smaller active space."
                )
            return spend
        least = self._final_cost(observables, slack=1e6).shots
        shots = max(min(spend.shots, int(_FINAL_SHARE * budget)), least)
        return replace(spend, shots=shots)

    def forecast(self, excitations: Excitations, observables: Sequence[Observable]) -> Forecast:
        """Return what an ansatz is expected to cost, without sending anything."""
        self._anticipate(excitations)
        circuit, iteration = self._iteration(excitations, self._final_noise(len(excitations)))
        search = replace(iteration * _ITERATIONS, shots=round(_FULL_ITERATIONS * iteration.shots))
        return Forecast(
            circuit, self._meter.bases, iteration, search, self._final_cost(observables)
        )

    def _anticipate(self, excitations: Excitations) -> None:
        """Take the fidelity that the backend's calibration suggests. This is for forecasts only."""
        if self._noisy and (backend := self._compiler.adapter.backend) is not None:
            self.fidelity = expected_fidelity(self.template(excitations).circuit, backend.target)
            self._meter.loss = (1 - self.fidelity) / 2

    def _final_noise(self, count: int) -> float:
        return final_noise(self._accuracy, count)

    def _gaps(self, excitations: Excitations) -> Floats:
        hamiltonian = self._hamiltonian
        diagonal = hamiltonian.diagonal(hamiltonian.reference.excited(excitations))
        return diagonal - hamiltonian.reference_energy

    def _stiffness(self, excitations: Excitations) -> Floats:
        determinants = self._hamiltonian.reference.excited(excitations)
        return stiffness(self._hamiltonian.denominators(determinants), self._gaps(excitations))

    def _weights(self, excitations: Excitations, noise: float) -> Floats:
        """Return the weight of each row, for ``Σ std(r)² / s = noise``."""
        each = 1 / (4 * noise * self._stiffness(excitations))
        if self._formula == "three-point":
            return np.concatenate([[each.sum()], 4 * each, each])
        return np.concatenate([[_ENERGY_ROWS * each.sum() / max(len(each), 1)], each, each])

    def _iteration(self, excitations: Excitations, noise: float) -> tuple[QuantumCircuit, Spend]:
        """Return the circuit and the cost of an iteration."""
        partners = self._partners(excitations, 2, slice(None))
        request = self._unbound(partners, self._weights(excitations, noise))
        return self.template(excitations).circuit, self._meter.price(request)

    def _evaluate(self, excitations: Excitations, amplitudes: Floats, noise: float) -> Evaluation:
        thetas, weights = ANGLES[self._formula], self._weights(excitations, noise)
        values, stds = self._energies(excitations, amplitudes, thetas, slice(None), weights)
        residuals, errors, gaps = combine(self._formula, values, stds)
        biased = self._noisy is not False
        return Evaluation(
            amplitudes, float(values[0]), residuals, float(stds[0]), errors, gaps, biased
        )

    def _partners(self, excitations: Excitations, blocks: int, indices: Indices | slice) -> Masks:
        reference = self._hamiltonian.reference
        excited = np.tile(reference.excited(excitations)[indices], blocks)
        return np.append(np.uint64(reference.determinant), excited)

    def _unbound(
        self, partners: Masks, weights: Floats, operators: tuple[PauliSum, ...] | None = None
    ) -> Request:
        """Return a request that is good for a price."""
        rows, anchored = np.zeros((len(partners), 0)), self._formula == "three-point"
        return Request(rows, partners, weights, operators, anchored)

    def _energies(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        thetas: Sequence[float],
        indices: Indices | slice,
        weights: Floats,
    ) -> tuple[Floats, Floats]:
        """Return the energies of :meth:`Template.rows`, and their errors."""
        template = self.template(excitations)
        partners = self._partners(excitations, len(thetas), indices)
        rows = template.rows(amplitudes, thetas, indices)
        request = Request(rows, partners, weights, anchored=np.pi / 2 in thetas)
        (values,), (stds,) = self._meter.measure(template, request)
        return values, stds

    def _vet(self, template: Template, energy: float) -> None:
        """Measure the fidelity of a new circuit, unless there is no reason to doubt it."""
        if self._noisy is False or self._vetted is template:
            return
        hamiltonian, self._vetted = self._hamiltonian, template
        signal = abs(self._meter.mixed_values(None)[0] - hamiltonian.reference_energy)
        if not self._noisy and energy < hamiltonian.reference_energy + _SUSPECT * signal:
            return
        string, rows = coherence_probe(hamiltonian, template)
        partners = np.full(2, hamiltonian.reference.determinant, np.uint64)
        request = Request(rows, partners, np.full(2, (2 * _FIDELITY_STD) ** -2), (string,))
        (values,), (stds,) = self._meter.measure(template, request)
        self.fidelity = float(np.ptp(values)) / 2
        require_signal(self.fidelity, float(np.hypot(*stds)) / 2, template.circuit)

    def _operators(self, observables: Sequence[Observable | None]) -> tuple[PauliSum, ...]:
        encoding = self._hamiltonian.reference.encoding
        return _mapped(tuple(item for item in observables if item is not None), encoding)

    def _combination(
        self, excitations: Excitations, amplitudes: Floats, operators: tuple[PauliSum, ...] | None
    ) -> Combination:
        return Combination(amplitudes[None], np.ones(1), np.zeros((0, 1)))

    def _final_request(
        self, coefficients: Floats, operators: tuple[PauliSum, ...] | None, std: float
    ) -> Request:
        partners = np.full(len(coefficients), self._hamiltonian.reference.determinant, np.uint64)
        return self._unbound(partners, (coefficients / (_AIM * std)) ** 2, operators)

    def _final_cost(self, observables: Sequence[Observable | None], slack: float = 1.0) -> Spend:
        """Return the cost of the auxiliary operators, if there are any, and of the energy."""
        states, others = self._expected_coefficients, self._operators(observables)
        spend = self._final_price(states, None, slack * self._final_std)
        if others:
            spend += self._final_price(states, others, slack * self._aux_goal(others))
        return spend

    def _final_price(
        self, states: Floats, operators: tuple[PauliSum, ...] | None, std: float
    ) -> Spend:
        return self._meter.price(self._final_request(states, operators, std))

    def _aux_goal(self, others: tuple[PauliSum, ...]) -> float:
        goal = _AUX_ERROR * self._final_std
        allowed = _AUX_SHARE * self._final_price(np.ones(1), None, self._final_std).shots
        return goal * math.sqrt(
            max(self._final_price(np.ones(1), others, goal).shots / (allowed + 1), 1)
        )

    def _final_energy(self, excitations: Excitations, amplitudes: Floats) -> tuple[float, float]:
        combination = self._combination(excitations, amplitudes, None)
        (energy,), (std,), _ = self._final(excitations, combination, None, self._final_std)
        if self.fidelity is not None:
            mixed = self._meter.mixed_values(None)[0]
            bias = (1 - self.fidelity) * abs(mixed - self._hamiltonian.reference_energy)
            if bias > self._accuracy:
                self.doubts.append(
                    f"The device's noise may raise this energy by {bias:.1g}, which the error "
                    "bar leaves out. Pass mitigation='reference' to remove that."
                )
        return float(energy), float(std)

    def _final(
        self,
        excitations: Excitations,
        combination: Combination,
        operators: tuple[PauliSum, ...] | None,
        goal: float,
        share: float = 1.0,
    ) -> tuple[Floats, Floats, Floats]:
        """Measure with a share of what the budget leaves, and top up an error that is too large.

        Returns:
            The value and the shot noise of each operator, and what was measured on each state.
        """
        template, coefficients = self.template(excitations), combination.coefficients
        rows = np.concatenate([template.rows(point, []) for point in combination.amplitudes])
        wanted = goal
        runs: list[tuple[int, Measured]] = []
        for _ in range(1 if operators else 1 + _TOP_UPS):
            request = replace(self._final_request(coefficients, operators, wanted), rows=rows)
            fitted = self._affordable(request, share)
            if runs and not self._ledger.affords(len(rows), self._meter.price(fitted).shots):
                break
            shots = max(self._meter.price(fitted).shots, 1)
            runs.append((shots, self._meter.measure(template, fitted)))
            total = sum(shots for shots, _ in runs)
            values = sum(shots / total * run.values for shots, run in runs)
            variances = sum((shots / total * run.stds) ** 2 for shots, run in runs)
            stds = np.sqrt(variances @ coefficients**2)
            if stds[0] <= goal or not self._meter.adapts:
                break
            if fitted is not request:
                self.doubts += [] if operators else [_short_of(stds[0], goal)]
                break
            wanted = (goal**-2 - stds[0] ** -2) ** -0.5
        return values @ coefficients + combination.offsets, stds, np.asarray(values)

    def _affordable(self, request: Request, share: float) -> Request:
        """Loosen a request until it fits in a share of the shots that are left."""
        if self._ledger.max_shots is None:
            return request
        left = share * (self._ledger.max_shots - self._ledger.shots)
        for _ in range(_FITTING_STEPS):
            if (shots := self._meter.price(request).shots) <= left:
                break
            request = replace(request, weights=request.weights * _AIM * max(left, 1) / shots)
        return request


def combine(formula: str, values: Floats, stds: Floats) -> tuple[Floats, Floats, Floats | None]:
    """Return residuals, their errors and any gaps, from the energies of :meth:`Template.rows`."""
    (first, second), (first_var, second_var) = (
        values[1:].reshape(2, -1),
        stds[1:].reshape(2, -1) ** 2,
    )
    if formula == "two-point":
        return (first - second) / 2, np.sqrt(first_var + second_var) / 2, None
    errors = np.sqrt(first_var + (second_var + stds[0] ** 2) / 4)
    return first - (second + values[0]) / 2, errors, second - values[0]


def _short_of(std: float, goal: float) -> str:
    return (
        f"The budget leaves the energy a standard error of {std:.2g}, short of the accuracy. "
        f"Raise max_shots= for about {(std / goal) ** 2:.2g} times the final shots."
    )


@lru_cache(maxsize=4)
def _mapped(observables: tuple[Observable, ...], encoding: Encoding) -> tuple[PauliSum, ...]:
    return tuple(to_pauli(observable, encoding) for observable in observables)
