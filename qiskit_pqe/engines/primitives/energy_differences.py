"""Residuals as differences of energies.

With ``E(θ)`` the energy of ``U (cos θ|Φ0> + sin θ|Φμ>)``, the residual ``r = <Φμ|U†HU|Φ0>`` is

    r = E(π/4) - E(π/2)/2 - E(0)/2        (three-point),
    r = (E(π/4) - E(-π/4))/2              (two-point).

The first is from Stair and Evangelista, PRX Quantum 2, 030301 (2021). Either way, ``n`` residuals
and the energy take ``2 n + 1`` parameter rows of one circuit. All energies are in hartree.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.circuits.ducc import standard_circuit
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.budget import Forecast, Spend
from qiskit_pqe.engines.primitives import fidelity
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.expectation.protocol import ExpectationEstimator, Request
from qiskit_pqe.engines.primitives.findings import Findings
from qiskit_pqe.engines.primitives.mitigation import Mitigation
from qiskit_pqe.engines.primitives.shot_policies import ShotPolicy
from qiskit_pqe.engines.primitives.template import ANGLES, Template, combine
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable, to_pauli
from qiskit_pqe.operators.pauli import PauliSum
from qiskit_pqe.transpiler.layout import expected_fidelity, overall_fidelity
from qiskit_pqe.updates.equations import Evaluation, OutOfBudget


@dataclass(eq=False)
class DifferenceEngine:
    """Measures energies and residuals on a primitive.

    Another way to measure residuals is a subclass with its own :meth:`measure_iteration` and
    :meth:`price_iteration`. It inherits the gaps, the final measurement and the checks on noise.

    Attributes:
        expectations: Turns rows into energies, on an estimator or on a sampler.
        compiler: Transpiles the circuits.
        policy: Says how many shots each row gets.
        mitigation: Removes the device's bias, or leaves it.
        findings: What the measurements have shown of the device.
        formula: ``"two-point"`` or ``"three-point"``.
    """

    expectations: ExpectationEstimator
    compiler: Compiler
    policy: ShotPolicy
    mitigation: Mitigation
    findings: Findings
    formula: str
    _template: Template | None = field(default=None, init=False)
    _checked: Excitations | None = field(default=None, init=False)
    _energy_std: float = field(default=0.0, init=False)
    _operators: dict[Observable, PauliSum] = field(default_factory=dict, init=False)

    #: What the user can do about a bias that is left in the energy.
    bias_remedy = Remedy("pass {} to remove that", "mitigation", "folded")

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The problem."""
        return self.expectations.hamiltonian

    def template(self, excitations: Excitations) -> Template:
        """Return the transpiled circuit of an ansatz, building it only once."""
        if self._template is None or self._template.excitations is not excitations:
            self._template = Template(self.hamiltonian.reference, excitations, self.compiler)
        return self._template

    def runnable(self, ansatz: Ansatz, circuit: QuantumCircuit) -> QuantumCircuit:
        """Spell the circuit out in standard gates, so that it can go to a primitive as it is."""
        return standard_circuit(ansatz, list(circuit.parameters) if len(ansatz) else [])

    def evaluate(
        self, excitations: Excitations, amplitudes: Floats, precision: float | None = None
    ) -> Evaluation:
        """Return the energy and the residuals at ``amplitudes``, of shape ``(n,)``.

        Raises:
            Halt: The budget is spent, or noise leaves too little of the signal.
        """
        if not amplitudes.any():
            return self._at_reference(excitations, amplitudes)
        is_new, self._checked = self._checked is not excitations, excitations
        if is_new:
            self.check_before(excitations, amplitudes)
        found = self.measure_iteration(excitations, amplitudes, precision)
        self._energy_std = found.energy_std or self._energy_std
        if is_new:
            self._check_after(found, excitations)
        if not found.energy_std:
            # An energy without shot noise may become the answer without a final measurement.
            self._report_bias(0.0)
        return found

    def measure_iteration(
        self, excitations: Excitations, amplitudes: Floats, precision: float | None
    ) -> Evaluation:
        """Measure the ``2 n + 1`` energies of an iteration, and take their differences."""
        template, thetas = self.template(excitations), ANGLES[self.formula]
        request = self.request(excitations, amplitudes, thetas, slice(None))
        request = self.policy.for_iteration(request, excitations, precision)
        values, stds = self.mitigation.energies(template, request, amplitudes, thetas, slice(None))
        residuals, errors, gaps = combine(self.formula, values, stds)
        energy, std = float(values[0]), float(stds[0])
        return Evaluation(amplitudes, energy, residuals, std, errors, gaps, self.policy.biased)

    def price_iteration(self, excitations: Excitations) -> tuple[QuantumCircuit, Spend]:
        """Return the circuit of an iteration, and its cost at the final precision."""
        zeros = np.zeros(len(excitations))
        request = self.request(excitations, zeros, ANGLES[self.formula], slice(None))
        spend = self.mitigation.price(self.policy.for_iteration(request, excitations, None))
        return self.template(excitations).circuit, spend

    def gaps(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        indices: Indices,
        precision: float | None = None,
    ) -> Floats:
        """Return ``E(π/2) - E(0)`` for the excitations at ``indices``."""
        template, thetas = self.template(excitations), [np.pi / 2]
        request = self.request(excitations, amplitudes, thetas, indices)
        request = self.policy.for_gaps(request, precision, self._energy_std)
        values, _ = self.mitigation.energies(template, request, amplitudes, thetas, indices)
        return values[1:] - values[0]

    def observe(
        self, excitations: Excitations, amplitudes: Floats, observables: Sequence[Observable | None]
    ) -> list[tuple[float, float]]:
        """Measure the final state, from the share of the budget that was set aside for it."""
        operators = [None if item is None else self._operator(item) for item in observables]
        if not amplitudes.any():
            state = np.array([self.hamiltonian.reference.state], dtype=np.uint64)
            energy = self.hamiltonian.reference_energy
            return [(energy if o is None else float(o.diagonal(state)[0]), 0.0) for o in operators]
        self.expectations.packer.budget.release()
        found = self.policy.observe(self.template(excitations), amplitudes, operators)
        for operator, (_, std) in zip(operators, found, strict=True):
            if operator is None:
                self._report_bias(std)
        return found

    def final_spend(self, observables: Sequence[Observable | None]) -> Spend:
        """Return what to set aside for :meth:`observe`."""
        operators = [None if item is None else self._operator(item) for item in observables]
        return self.policy.reserve(operators)

    def forecast(self, excitations: Excitations, observables: Sequence[Observable]) -> Forecast:
        """Return what an ansatz is expected to cost, without sending anything."""
        template = self.template(excitations)
        adapter = self.compiler.adapter
        if adapter.noisy and adapter.backend is not None:
            predicted = overall_fidelity(template.circuit, adapter.backend.target)
            self.findings.fidelity, self.expectations.loss = predicted, (1 - predicted) / 2
            if self.mitigation.variants:
                # The readout is corrected. It takes about half of what is lost outside the gates.
                of_gates = expected_fidelity(template.circuit, adapter.backend.target)
                self.findings.fidelity = math.sqrt(of_gates * predicted)
        circuit, iteration = self.price_iteration(excitations)
        others = tuple(map(self._operator, observables))
        search, final = self.policy.forecast(template, iteration, others)
        return Forecast(circuit, self.expectations.bases, iteration, search, final)

    def request(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        thetas: Sequence[float],
        indices: Indices | slice,
    ) -> Request:
        """Return the rows for ``E(0)``, and for ``E(θ)`` of each excitation at ``indices``."""
        reference = self.hamiltonian.reference
        excited = np.tile(reference.excited(excitations)[indices], len(thetas))
        return Request(
            self.template(excitations).rows(amplitudes, thetas, indices),
            np.append(np.uint64(reference.determinant), excited),
            anchored=np.pi / 2 in thetas,
        )

    def check_before(self, excitations: Excitations, amplitudes: Floats) -> None:
        """Try a new circuit with a small job before an iteration is paid for, if that is due."""
        template, noisy = self.template(excitations), self.policy.noisy
        # A mitigation hides noise in the energy, so it cannot wait for a suspicious one.
        due = self.mitigation.removes_bias if noisy is None else noisy
        if self.policy.checks_late:
            self.findings.fidelity = None
            predicted = fidelity.predicted_fidelity(template.circuit, self.compiler.adapter)
            due = due and predicted is not None and predicted <= 1 - fidelity.TUNING.suspect_loss
        if due:
            self._measure_fidelity(template)

    def _check_after(self, found: Evaluation, excitations: Excitations) -> None:
        """Measure a fidelity that is still unknown, on a device or after a very high energy."""
        if self.policy.noisy is False or self.findings.fidelity is not None:
            return
        suspect = fidelity.energy_bias(self.expectations, 1 - fidelity.TUNING.suspect_loss)
        if self.policy.noisy or found.energy > self.hamiltonian.reference_energy + suspect:
            # The iteration has been paid for, and is kept even if the check cannot be.
            with suppress(OutOfBudget):
                self._measure_fidelity(self.template(excitations))

    def _measure_fidelity(self, template: Template) -> None:
        request = self.policy.for_fidelity(fidelity.coherence_request(self.hamiltonian, template))
        value, std = fidelity.read_coherence(self.expectations.measure(template, request))
        self.findings.fidelity, self.findings.fidelity_std = value, std
        fidelity.require_fidelity(template.circuit, value, std)

    def _report_bias(self, energy_std: float) -> None:
        """Say so if the fidelity suggests that an unmitigated energy is too high."""
        if self.mitigation.removes_bias or self.findings.fidelity is None:
            return
        self.findings.withdraw("device_bias")
        bias = fidelity.energy_bias(self.expectations, self.findings.fidelity)
        if bias > self.policy.tolerated_bias(energy_std):
            text = (
                f"The device's noise may raise this energy by {bias:.1g}, which the error bar "
                "leaves out."
            )
            self.findings.report(Diagnostic("device_bias", text, (self.bias_remedy,)))

    def _at_reference(self, excitations: Excitations, zeros: Floats) -> Evaluation:
        """Return the figures at zero amplitudes, which are matrix elements and need no circuit."""
        hamiltonian, stds = self.hamiltonian, np.zeros(len(excitations))
        couplings, gaps = hamiltonian.couplings(excitations), hamiltonian.gaps(excitations)
        return Evaluation(zeros, hamiltonian.reference_energy, couplings, 0.0, stds, gaps)

    def _operator(self, observable: Observable) -> PauliSum:
        if observable not in self._operators:
            self._operators[observable] = to_pauli(observable, self.hamiltonian.reference.encoding)
        return self._operators[observable]
