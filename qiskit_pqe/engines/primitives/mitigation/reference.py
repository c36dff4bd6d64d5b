"""Removes a device's bias with the same circuit at parameters whose exact values are known.

Noise shrinks a value's distance from that of pure noise by the fidelity ``f``, and shifts it. Both
show at zero amplitudes (Lolur et al., J. Chem. Theory Comput. 19, 783 (2023)). What is left is
nearly a sum over the amplitudes, and shows in states that have only some of them (compare Czarnik
et al., Quantum 5, 592 (2021)). With ``y`` measured and ``e`` exact, and ``g`` over such states,

    E = e0 + (y - y0)/f - Σ [(yg - y0)/f - (eg - e0)].

Each row of an iteration has one such state as its twin, with the largest amplitudes alone.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.ci.few_determinants import MAX_ROTATIONS, expectations
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives.energy_differences import DifferenceEngine, Setup
from qiskit_pqe.engines.primitives.expectation.protocol import Operators, Request
from qiskit_pqe.engines.primitives.fidelity import MIN_FIDELITY, require_signal
from qiskit_pqe.engines.primitives.final_measurement import Combination
from qiskit_pqe.engines.primitives.template import combine
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.updates.equations import Evaluation

logger = logging.getLogger(__name__)

#: A calibration state has at most one in this many amplitudes, so that it is never the answer.
_ONE_IN = 3
#: A residual's twin keeps at most this many, as there are two exact values for each residual.
_TWIN_AMPLITUDES = 4
#: The shots of the final energy go as the square of the number of calibration states.
_MAX_STATES = 6
#: Amplitudes go uncalibrated while their expected bias is under this share of the accuracy.
_TOLERATED = 0.4
# The next three are from the exact bias of LiH, water and H4 on two fake devices, with and
# without an over-rotation of the two-qubit gate.
#: An amplitude's bias, in units of the lost fidelity times the energy that the amplitude brings.
_BIAS_PER_LOSS = 2.0
#: The bias that is no sum over the calibration states, as a share of theirs.
_NOT_ADDITIVE = 0.02
#: A residual's shift changes by this factor times the squared amplitudes that its twin lacks.
_SHIFT_CHANGE = 1.2
#: The fidelity is taken to drift by no more than this between two jobs.
_DRIFT = 0.05
#: Shot noise is never brought below this share of the goal or of the bias: it would add little.
_LEAST_NOISE = 0.6


class MitigatedEngine(DifferenceEngine):
    """Measures beside each state, in the same jobs, the calibration that corrects it."""

    _expected_coefficients, _most_states = np.ones(3), _MAX_STATES + 2

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # The energy that the residuals' shifts in their twins would cost, beyond their noise.
        self._shift_cost = 0.0
        self._fidelity_std, self._expected_bias = math.inf, 0.0

    def _anticipate(self, excitations: Excitations) -> None:
        super()._anticipate(excitations)
        if excitations:
            couplings = self._hamiltonian.couplings(excitations)
            first_order = np.arctan2(-2 * couplings, self._stiffness(excitations)) / 2
            combination = self._combination(excitations, first_order, None)
            tightening = self._finisher.std / self._shot_noise(combination.bias)
            self._expected_coefficients = tightening * combination.coefficients

    def _iteration(self, excitations: Excitations, noise: float) -> tuple[QuantumCircuit, Spend]:
        # Each row has a twin, and each of the two gets twice the shots.
        circuit, spend = super()._iteration(excitations, noise * (self.fidelity or 1.0) ** 2 / 2)
        return circuit, spend * 2

    def _evaluate(self, excitations: Excitations, amplitudes: Floats, noise: float) -> Evaluation:
        # Noise far below a bias that stays is not worth its shots.
        noise = max(noise, self._expected_bias / 2)
        found = super()._evaluate(excitations, amplitudes, noise)
        bias = self._choose(excitations, amplitudes)[1]
        if bias > self._accuracy >= self._expected_bias:
            logger.warning("%s Fewer shots are spent accordingly.", self._out_of_reach(bias))
        self._expected_bias = bias
        return found

    def _energies(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        thetas: Sequence[float],
        indices: Indices | slice,
        weights: Floats,
    ) -> tuple[Floats, Floats]:
        template, hamiltonian = self.template(excitations), self._hamiltonian
        largest = np.sort(_by_size(amplitudes)[: _twin_size(len(amplitudes))])
        rows = [template.rows(t, thetas, indices) for t in (amplitudes, _only(amplitudes, largest))]
        request = Request(
            np.concatenate(rows),
            np.tile(self._partners(excitations, len(thetas), indices), 2),
            np.tile(weights, 2) / (self.fidelity or 1.0) ** 2,
            anchored=np.pi / 2 in thetas,
        )
        (values, twins), (stds, twin_stds) = (
            part.reshape(2, -1) for part in self._meter.measure(template, request)
        )
        # A superposition is one more rotation, which acts first.
        rotations = hamiltonian.reference.rotations(excitations)
        turned = [rotations[k] for k in np.arange(len(rotations))[indices]]
        starts = [(rotations[0], 0.0), *((first, theta) for theta in thetas for first in turned)]
        exact = np.concatenate(
            [
                expectations(
                    [hamiltonian.pauli],
                    hamiltonian.reference.state,
                    [first, *(rotations[k] for k in largest)],
                    np.append(theta, amplitudes[largest]),
                )
                for first, theta in starts
            ]
        )
        fidelity = self._fit_fidelity(exact, twins, twin_stds)
        require_signal(fidelity, min(self._fidelity_std, _DRIFT), template.circuit)
        if len(thetas) == 2:
            shifts, errors, _ = combine(
                self._formula, twins / fidelity - exact, twin_stds / fidelity
            )
            cost = np.sum((shifts**2 - errors**2) / self._stiffness(excitations))
            self._shift_cost = max(float(cost), 0.0)
        return exact + (values - twins) / fidelity, np.hypot(stds, twin_stds) / fidelity

    def _fit_fidelity(self, exact: Floats, measured: Floats, stds: Floats) -> float:
        """Fit the slope of measured against exact energies, about the value of pure noise."""
        mixed = self._meter.mixed_values(None)[0]
        weights = (exact - mixed) / (stds**2 + (1e-6 * self._accuracy) ** 2)
        # Where these states lie near that value, the last fit must serve.
        prior = 1 / min(self._fidelity_std + _DRIFT, 1.0) ** 2
        certainty = float(weights @ (exact - mixed)) + prior
        slope = float(weights @ (measured - mixed) + prior * (self.fidelity or 1.0)) / certainty
        self.fidelity, self._fidelity_std = slope, certainty**-0.5
        return slope

    def _vet(self, excitations: Excitations, amplitudes: Floats) -> None:
        # The twins will hide any noise in the energy, so a primitive that may have some is tried.
        if self._noisy is not False:
            self._probe(excitations)
        self._fidelity_std = math.inf

    def _choose(self, excitations: Excitations, amplitudes: Floats) -> tuple[list[Indices], float]:
        """Return the amplitudes of each calibration state, largest first, and the bias left."""
        stiffness, loss = self._stiffness(excitations), abs(1 - (self.fidelity or 1.0))
        couplings = self._hamiltonian.couplings(excitations)
        gains = np.maximum(abs(amplitudes * couplings), stiffness * amplitudes**2)
        # Coherent errors shift the residuals, and so tilt the energy by twice as much.
        tilts = 4 * self._shift_cost / len(amplitudes) * stiffness * amplitudes**2

        def bias_of(members: Indices) -> float:
            lost = _BIAS_PER_LOSS * loss * gains[members].sum()
            return math.hypot(lost, math.sqrt(tilts[members].sum()))

        size, rest = _set_size(len(amplitudes)), _by_size(amplitudes)
        untwinned = amplitudes[rest[_twin_size(len(amplitudes)) :]]
        groups: list[Indices] = []
        while size and len(groups) < _MAX_STATES and bias_of(rest) > _TOLERATED * self._accuracy:
            groups.append(np.sort(rest[:size]))
            rest = rest[size:]
        misplaced = untwinned @ untwinned * (self._shift_cost + loss**2 * gains.sum())
        crossed = _NOT_ADDITIVE * sum(map(bias_of, groups))
        return groups, math.hypot(bias_of(rest), crossed, _SHIFT_CHANGE * misplaced)

    def _combination(
        self, excitations: Excitations, amplitudes: Floats, operators: Operators | None
    ) -> Combination:
        groups, bias = self._choose(excitations, amplitudes)
        reference, measured = self._hamiltonian.reference, operators or (self._hamiltonian.pauli,)
        factors = np.array([-1.0] * len(groups) + [len(groups) - 1.0])
        points, exact = [amplitudes], []
        for members in [*groups, np.zeros(0, dtype=np.int64)]:
            points.append(_only(amplitudes, members))
            rotations = reference.rotations([excitations[k] for k in members])
            exact.append(expectations(measured, reference.state, rotations, amplitudes[members]))
        if len(groups) == 1:
            # One calibration state cancels the shift by itself.
            points, exact, factors = points[:2], exact[:1], factors[:1]
        fidelity = max(self.fidelity or 1.0, MIN_FIDELITY)
        coefficients = np.append(1.0, factors) / fidelity
        return Combination(np.array(points), coefficients, np.array(exact), bias)

    def _final_energy(self, excitations: Excitations, amplitudes: Floats) -> tuple[float, float]:
        combination = self._combination(excitations, amplitudes, None)
        goal = self._shot_noise(combination.bias)
        _, (std,), (measured,), _ = self._finish(excitations, combination, goal)
        # The fidelity of these very jobs takes the place of the last iteration's.
        before, exact = 1 / combination.coefficients[0], combination.exact[:, 0]
        fidelity = max(
            self._fit_fidelity(exact, measured[1:], np.full(len(exact), std)), MIN_FIDELITY
        )
        scale = before / fidelity
        energy = scale * measured @ combination.coefficients + combination.offsets[0]
        self.raw_energy = float(measured[0])
        if combination.bias > self._accuracy:
            self.doubts.append(self._out_of_reach(combination.bias))
        return float(energy), math.hypot(scale * std, combination.bias)

    def _shot_noise(self, bias: float) -> float:
        """Return what a bias leaves of the goal. Far below the bias, shots would be wasted."""
        least = _LEAST_NOISE * max(self._finisher.std, bias)
        return math.sqrt(max(self._finisher.std**2 - bias**2, least**2))

    def _out_of_reach(self, bias: float) -> str:
        return (
            f"This device cannot reach the accuracy of {self._accuracy:g}: at a fidelity of "
            f"{self.fidelity or 1:.2f}, mitigation leaves a bias of about {bias:.2g}. A shorter "
            "circuit would help."
        )


def _by_size(amplitudes: Floats) -> Indices:
    return np.argsort(-np.round(abs(amplitudes), 9), kind="stable")


def _set_size(count: int) -> int:
    return min(MAX_ROTATIONS, count // _ONE_IN)


def _twin_size(count: int) -> int:
    return min(_TWIN_AMPLITUDES, _set_size(count))


def _only(amplitudes: Floats, members: Indices) -> Floats:
    return amplitudes * np.isin(np.arange(len(amplitudes)), members)
