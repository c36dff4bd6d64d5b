"""The interface of a mitigation, with the behaviour of none at all."""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives import fidelity
from qiskit_pqe.engines.primitives.expectation.protocol import (
    ExpectationEstimator,
    Operators,
    Request,
    Variant,
)
from qiskit_pqe.engines.primitives.final_measurement import Combination, FinalMeasurement
from qiskit_pqe.engines.primitives.findings import Findings
from qiskit_pqe.engines.primitives.template import Template
from qiskit_pqe.engines.protocol import Excitations


class Mitigation:
    """Stands between an engine and its expectation estimator. This one takes values as measured.

    Every energy of a run passes through :meth:`energies` or :meth:`final_energy`, so a mitigation
    may measure whatever it needs beside them, in the same jobs. A new one is a subclass in a file
    of its own, and an entry in ``MITIGATIONS``.

    Args:
        expectations: Measures.
        findings: Has the latest fidelity, and takes what the mitigation finds.
        accuracy: The error that the energy may have, in hartree.

    Attributes:
        removes_bias: Whether the energies are corrected for the device's noise.
        states: The numbers of states that a final value may be combined from.
        variants: How the circuits of those states differ from the answer's, if they do.
        noise_floor: The noise of an iteration, in hartree, below which shots would be wasted
            because a larger bias stays.
        expected_bias: The bias that the latest iteration's amplitudes would leave in the final
            energy, in hartree. SPQE weighs the gain of an operator against it.
    """

    removes_bias = False
    states = range(1, 2)
    variants: tuple[Variant, ...] = ()
    noise_floor = 0.0
    expected_bias = 0.0

    def __init__(
        self, expectations: ExpectationEstimator, findings: Findings, accuracy: float
    ) -> None:
        self._expectations, self._findings, self._accuracy = expectations, findings, accuracy

    def price(self, request: Request, of_residuals: bool = True) -> Spend:
        """Return what :meth:`energies` would spend, on rows of residuals or of final energies."""
        return self._expectations.price(request)

    def energies(
        self,
        template: Template,
        request: Request,
        amplitudes: Floats,
        thetas: Sequence[float],
        indices: Indices | slice,
    ) -> tuple[Floats, Floats]:
        """Return the energy of each row of a request and its standard error, in hartree.

        The rows are ``template.rows(amplitudes, thetas, indices)``.
        """
        (values,), (stds,) = self._expectations.measure(template, request)
        return values, stds

    def expected_coefficients(self, excitations: Excitations, std: float) -> Floats:
        """Return the coefficients by which to price a final energy of error ``std``.

        ``excitations`` is empty if the ansatz is not known yet.
        """
        return np.ones(1)

    def combination(
        self, excitations: Excitations, amplitudes: Floats, operators: Operators | None
    ) -> Combination:
        """Return the states and coefficients from which final values of operators follow."""
        return Combination(amplitudes[None], np.ones(1), np.zeros(1))

    def final_others(
        self,
        final: FinalMeasurement,
        template: Template,
        amplitudes: Floats,
        operators: Operators,
        *,
        alone: bool,
    ) -> tuple[Floats, Floats]:
        """Return auxiliary values and their error bars. ``alone`` says that no energy follows."""
        combination = self.combination(template.excitations, amplitudes, operators)
        found = final.others(template, combination, operators, alone=alone)
        return found.values, found.stds

    def final_energy(
        self, final: FinalMeasurement, template: Template, amplitudes: Floats
    ) -> tuple[float, float]:
        """Return the energy of the answer and its error bar, in hartree."""
        combination = self.combination(template.excitations, amplitudes, None)
        found = final.energy(template, combination, final.goal())
        return float(found.values[0]), self._error_bar(float(found.stds[0]), 0.0)

    def _error_bar(self, noise: float, bias: float) -> float:
        """Return the whole error of the final energy, and report a bias that is too large."""
        if bias > self._accuracy:
            self._findings.report(self._out_of_reach(bias))
        return math.hypot(noise, bias, self._distance_error)

    @property
    def _distance_error(self) -> float:
        """The part of the error bar that stands for the answer's distance from the root."""
        return math.hypot(*self._findings.distance)

    def _out_of_reach(self, bias: float) -> Diagnostic:
        return Diagnostic(
            "accuracy_out_of_reach",
            f"This device cannot reach the accuracy of {self._accuracy:g}: at a fidelity of "
            f"{min(self._findings.fidelity or 1.0, 1.0):.2f}, mitigation may leave a bias of "
            f"{bias:.2g}, which the error bar includes.",
            (USE_TAPERING, SHRINK_ACTIVE_SPACE, Remedy("use a better device")),
        )


def beyond_noise(value: float, std: float) -> float:
    """Return the size of a measured loss or shift, less what its standard error could explain."""
    return math.sqrt(max(value**2 - (fidelity.TUNING.sigmas * std) ** 2, 0.0))
