"""The interface of a mitigation, with the behaviour of none at all."""

from collections.abc import Sequence

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives.expectation.protocol import (
    ExpectationEstimator,
    Operators,
    Request,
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
        most_states: The most states that a final value is combined from.
        noise_floor: The noise of an iteration, in hartree, below which shots would be wasted
            because a larger bias stays.
    """

    removes_bias = False
    most_states = 1
    noise_floor = 0.0

    def __init__(
        self, expectations: ExpectationEstimator, findings: Findings, accuracy: float
    ) -> None:
        self._expectations, self._findings, self._accuracy = expectations, findings, accuracy

    def price(self, request: Request) -> Spend:
        """Return what :meth:`energies` would spend on a request."""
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
        return Combination(amplitudes[None], np.ones(1), np.zeros((0, 1)))

    def final_energy(
        self, final: FinalMeasurement, template: Template, amplitudes: Floats
    ) -> tuple[float, float]:
        """Return the energy of the answer and its error bar, in hartree."""
        combination = self.combination(template.excitations, amplitudes, None)
        found = final.energy(template, combination, final.std)
        return float(found.values[0]), float(found.stds[0])
