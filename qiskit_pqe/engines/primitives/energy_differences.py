"""Residuals as differences of energies, each measured only as well as the run needs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.engines.budget import Budget, Forecast, Spend
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.expectation.protocol import Meter, Operators, Request
from qiskit_pqe.engines.primitives.fidelity import coherence_probe, require_signal
from qiskit_pqe.engines.primitives.final_measurement import Combination, Final, Finisher
from qiskit_pqe.engines.primitives.template import ANGLES, TemplateEngine, combine
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable, to_pauli
from qiskit_pqe.transpiler.layout import expected_fidelity
from qiskit_pqe.updates.averaging import final_noise, stiffness
from qiskit_pqe.updates.equations import Evaluation

#: An iteration's energy only guards the steps. It counts as this many residuals' rows.
_ENERGY_ROWS = 2
#: Runs near equilibrium cost about this many iterations at the final noise, and take this many.
_FULL_ITERATIONS, _ITERATIONS = 2.6, 4
#: Enough to tell a fidelity from the least that is needed, in a few thousand shots.
_FIDELITY_STD = 0.02
#: A primitive that does not say if it has noise is suspected once it has lost this share.
_SUSPECT = 0.5


class Setup(NamedTuple):
    """What an engine of differences works with.

    Attributes:
        formula: ``"two-point"`` or ``"three-point"``.
        accuracy: How far the state may be from the solution.
        final_std: The standard error that the final energy may have.
    """

    hamiltonian: Hamiltonian
    meter: Meter
    budget: Budget
    compiler: Compiler
    formula: str
    accuracy: float
    final_std: float


class DifferenceEngine(TemplateEngine):
    """Measures ``r = (E(π/4) - E(-π/4))/2``, or the three-point formula, on a :class:`Meter`.

    Its ``precision`` is the noise that :class:`~qiskit_pqe.updates.averaging.AccuracyProbe` allows.

    Attributes:
        fidelity: The share of the signal that noise leaves in the latest ansatz, if measured.
        raw_energy: The final energy before mitigation, if there was any.
        doubts: Why the final energy falls short of the accuracy.
    """

    #: The coefficients that the final combination is expected to have, and the most it can have.
    _expected_coefficients, _most_states = np.ones(1), 1
    _remedy = "Pass mitigation='reference' to remove that."

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.hamiltonian, setup.compiler)
        self._meter, self._budget, self._formula = setup.meter, setup.budget, setup.formula
        self._accuracy, self._noisy = setup.accuracy, setup.compiler.adapter.noisy
        determinant = setup.hamiltonian.reference.determinant
        self._finisher = Finisher(setup.meter, setup.budget, determinant, setup.final_std)
        self._vetted: Excitations | None = None
        self._energy_std = setup.accuracy
        self.fidelity: float | None = None
        self.raw_energy: float | None = None
        self.doubts: list[str] = []

    def evaluate(
        self, excitations: Excitations, amplitudes: Floats, precision: float | None = None
    ) -> Evaluation:
        """Return the energy and the residuals."""
        if not amplitudes.any():
            return self._at_reference(excitations, amplitudes)
        fresh, self._vetted = self._vetted is not excitations, excitations
        if fresh:
            self._vet(excitations, amplitudes)
        noise = precision or final_noise(self._accuracy, len(excitations))
        found = self._evaluate(excitations, amplitudes, noise)
        self._energy_std = found.energy_std or self._energy_std
        if fresh and self._noisy is None and self.fidelity is None and self._is_suspect(found):
            self._probe(excitations)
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
        values, stds = np.zeros((2, len(others)))
        energy = (self._hamiltonian.reference_energy, 0.0)
        if not amplitudes.any():
            state = np.array([self._hamiltonian.reference.state], dtype=np.uint64)
            values = np.ravel([operator.diagonal(state) for operator in others])
        else:
            self._budget.release()
            if others:
                values, stds, *_ = self._finisher.others(
                    self.template(excitations),
                    self._combination(excitations, amplitudes, others),
                    others,
                    alone=None not in observables,
                )
            if None in observables:
                energy = self._final_energy(excitations, amplitudes)
        rest = zip(values.tolist(), stds.tolist(), strict=True)
        return [energy if item is None else next(rest) for item in observables]

    def final_spend(self, observables: Sequence[Observable | None]) -> Spend:
        """Return what to set aside for :meth:`observe`: all it needs, or a share of the budget."""
        others = self._operators(observables)
        return self._finisher.reserve(self._expected_coefficients, self._most_states, others)

    def forecast(self, excitations: Excitations, observables: Sequence[Observable]) -> Forecast:
        """Return what an ansatz is expected to cost, without sending anything."""
        self._anticipate(excitations)
        noise = final_noise(self._accuracy, len(excitations))
        circuit, iteration = self._iteration(excitations, noise)
        search = replace(iteration * _ITERATIONS, shots=round(_FULL_ITERATIONS * iteration.shots))
        final = self._finisher.price(self._expected_coefficients, self._operators(observables))
        return Forecast(circuit, self._meter.bases, iteration, search, final)

    def _anticipate(self, excitations: Excitations) -> None:
        """Take the fidelity that the backend's calibration suggests. This is for forecasts only."""
        if self._noisy and (backend := self._compiler.adapter.backend) is not None:
            self.fidelity = expected_fidelity(self.template(excitations).circuit, backend.target)
            self._meter.loss = (1 - self.fidelity) / 2

    def _stiffness(self, excitations: Excitations) -> Floats:
        hamiltonian = self._hamiltonian
        denominators = hamiltonian.denominators(hamiltonian.reference.excited(excitations))
        return stiffness(denominators, hamiltonian.gaps(excitations))

    def _weights(self, excitations: Excitations, noise: float) -> Floats:
        """Return the weight of each row, for ``Σ std(r)² / s = noise``."""
        each = 1 / (4 * noise * self._stiffness(excitations))
        if self._formula == "three-point":
            return np.concatenate([[each.sum()], 4 * each, each])
        return np.concatenate([[_ENERGY_ROWS * each.sum() / max(len(each), 1)], each, each])

    def _iteration(self, excitations: Excitations, noise: float) -> tuple[QuantumCircuit, Spend]:
        """Return the circuit and the cost of an iteration."""
        partners = self._partners(excitations, 2, slice(None))
        spend = self._price(partners, self._weights(excitations, noise))
        return self.template(excitations).circuit, spend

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

    def _price(self, partners: Masks, weights: Floats) -> Spend:
        rows, anchored = np.zeros((len(partners), 0)), self._formula == "three-point"
        return self._meter.price(Request(rows, partners, weights, anchored=anchored))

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

    def _vet(self, excitations: Excitations, amplitudes: Floats) -> None:
        """Try a new circuit on a device with a small job, before an iteration is paid for."""
        if self._noisy:
            self._probe(excitations)

    def _is_suspect(self, found: Evaluation) -> bool:
        start = self._hamiltonian.reference_energy
        return found.energy > start + _SUSPECT * abs(self._meter.mixed_values(None)[0] - start)

    def _probe(self, excitations: Excitations) -> None:
        """Measure the fidelity, and end the run if it is too low."""
        hamiltonian, template = self._hamiltonian, self.template(excitations)
        string, rows = coherence_probe(hamiltonian, template)
        partners = np.full(2, hamiltonian.reference.determinant, np.uint64)
        request = Request(rows, partners, np.full(2, (2 * _FIDELITY_STD) ** -2), (string,))
        (values,), (stds,) = self._meter.measure(template, request)
        self.fidelity = float(np.ptp(values)) / 2
        require_signal(self.fidelity, float(np.hypot(*stds)) / 2, template.circuit)

    def _operators(self, observables: Sequence[Observable | None]) -> Operators:
        encoding = self._hamiltonian.reference.encoding
        return _mapped(tuple(item for item in observables if item is not None), encoding)

    def _combination(
        self, excitations: Excitations, amplitudes: Floats, operators: Operators | None
    ) -> Combination:
        return Combination(amplitudes[None], np.ones(1), np.zeros((0, 1)))

    def _finish(self, excitations: Excitations, combination: Combination, goal: float) -> Final:
        final = self._finisher.energy(self.template(excitations), combination, goal)
        if final.short:
            self.doubts.append(
                f"The budget leaves the energy a shot noise of {final.stds[0]:.2g}, short of the "
                f"accuracy. Raise max_shots= for {(final.stds[0] / goal) ** 2:.2g} times the final "
                "shots."
            )
        return final

    def _final_energy(self, excitations: Excitations, amplitudes: Floats) -> tuple[float, float]:
        combination = self._combination(excitations, amplitudes, None)
        (energy,), (std,), *_ = self._finish(excitations, combination, self._finisher.std)
        if self.fidelity is not None:
            mixed = self._meter.mixed_values(None)[0]
            bias = (1 - self.fidelity) * abs(mixed - self._hamiltonian.reference_energy)
            if bias > self._accuracy:
                self.doubts.append(
                    f"The device's noise may raise this energy by {bias:.1g}, which the error "
                    f"bar leaves out. {self._remedy}"
                )
        return float(energy), float(std)


@lru_cache(maxsize=4)
def _mapped(observables: tuple[Observable, ...], encoding: Encoding) -> Operators:
    return tuple(to_pauli(observable, encoding) for observable in observables)
