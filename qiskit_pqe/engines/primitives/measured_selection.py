"""Squared residuals outside the ansatz, from energies of the ansatz's own circuit.

The two-point formula ``r = (E(π/4) - E(-π/4))/2`` holds for any determinant, whether or not it has
an operator. So it can weigh the *candidates* of SPQE with a circuit no deeper than the ansatz's,
on an estimator or a sampler, and under the run's mitigation.

A candidate's *gain* is ``r²/s``, where ``s`` estimates its element of the Jacobian's diagonal. All
candidates are measured roughly. Those that neither stand out from their noise nor are negligible
are measured again, until they cannot hide much of the goal. All energies are in hartree.
"""

import logging
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.ansatz.excitations import excitation_to
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.ci.low_determinants import lowest
from qiskit_pqe.ci.nomination import higher_residuals
from qiskit_pqe.ci.slater_condon import locate, neighbours
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives import fidelity
from qiskit_pqe.engines.primitives.energy_differences import DifferenceEngine
from qiskit_pqe.engines.primitives.expectation.protocol import Request
from qiskit_pqe.engines.primitives.shot_policies import AllottedShots
from qiskit_pqe.engines.primitives.template import ANGLES, Template, combine, estimated_diagonal
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.updates.jacobian import jacobian_diagonal

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SelectionTuning:
    """The tuned numbers of measured selection. ``selection.device`` is their benchmark."""

    #: Higher excitations to measure: as many as the ansatz has operators, but at least this many.
    least_nominees: int = 16
    #: A residual stands out at this many standard errors. One in 400 does so by chance.
    significance: float = 3.0
    #: The first pass has a noise of this share of the gains that classical estimates expect.
    first_noise: float = 0.1
    #: The candidates that do not stand out may hide this share of the goal,
    hidden_of_goal: float = 0.5
    #: or this share of the gains of those that do, since another round will then follow.
    hidden_of_gains: float = 0.3
    #: Standard errors added to a gain, or to a sum of gains, before it counts as small.
    caution: float = 2.0
    #: A further pass has this many times the shots so far, which halves the standard errors.
    more_shots: float = 3.0
    #: The most passes. They bound the cost where a precision or a bias keeps the noise high.
    max_passes: int = 6
    #: A round may add gates that lose this share of the signal. The next round then knows their
    #: bias from measurements.
    loss_per_round: float = 0.1


TUNING = SelectionTuning()
_THETAS = ANGLES["two-point"]


class _Candidates:
    """Determinants outside an ansatz, and what is known of their residuals so far.

    Attributes:
        determinants: The singles, the doubles and the nominated higher ones, in ascending order.
        excitations: The operator of each.
        diagonal: The ``s`` of each.
        residuals: Their classical estimates at first, and then the means of their measurements.
        variances: The squared standard errors of those, which are infinite until they are measured.
        unmeasured: The estimated gain of the higher excitations that were not nominated.
    """

    def __init__(self, hamiltonian: Hamiltonian, ansatz: Excitations, amplitudes: Floats) -> None:
        reference = hamiltonian.reference
        inside, low = reference.excited(ansatz), neighbours(hamiltonian)
        nominees, estimates, self.unmeasured = _nominees(hamiltonian, ansatz, amplitudes)
        self.determinants = np.setdiff1d(np.append(low[hamiltonian.allows(low)], nominees), inside)
        self.excitations = tuple(
            excitation_to(reference.determinant, target) for target in self.determinants.tolist()
        )
        self.diagonal = estimated_diagonal(hamiltonian, self.excitations)
        self.residuals = hamiltonian.couplings(self.excitations)
        self.residuals[self.determinants.searchsorted(nominees)] += np.sqrt(estimates)
        self.variances = np.full(len(self.determinants), np.inf)

    @property
    def gains(self) -> Floats:
        """``(r² - σ²)/s``, which noise does not raise on average. It may be negative."""
        return (self.residuals**2 - self.variances) / self.diagonal

    @property
    def stand_out(self) -> np.ndarray:
        """Whether each residual is too large to be noise."""
        return self.residuals**2 > TUNING.significance**2 * self.variances

    def add(self, which: Indices, residuals: Floats, stds: Floats) -> None:
        """Average new measurements with the earlier ones, by their variances."""
        before = self.variances[which]
        share = 1 / (1 + stds**2 / before)
        self.residuals[which] += share * (residuals - self.residuals[which])
        self.variances[which] = share * stds**2

    def most_gain(self, among: np.ndarray, sigmas: float) -> float:
        """Return the sum of some gains, raised by ``sigmas`` of its standard errors."""
        gains, noise = self.gains[among], (self.variances / self.diagonal)[among]
        variance = np.sum(2 * noise**2 + 4 * noise * gains.clip(0))
        return max(float(gains.sum()), 0.0) + sigmas * float(variance) ** 0.5

    def in_doubt(self, goal: float, prices: Floats) -> Indices:
        """Return those to measure again: the more promising of those that may yet be chosen."""
        cautious = np.abs(self.residuals) + TUNING.caution * np.sqrt(self.variances)
        highest = cautious**2 / self.diagonal
        undecided = ~self.stand_out & (highest > prices)
        found = self.gains[self.stand_out & (self.gains > prices)].sum()
        allowed = max(TUNING.hidden_of_goal * goal, TUNING.hidden_of_gains * found)
        if self.most_gain(undecided, TUNING.caution) <= allowed:
            return np.zeros(0, np.int64)
        return np.flatnonzero(undecided & (highest >= highest[undecided].mean() / 2))

    def squares(self) -> Floats:
        """Return the best estimate of each ``r²``, none of them negative."""
        gains, faint = self.gains.clip(0), ~self.stand_out
        # Dropping the negative gains raises the sum, which is known better than its terms.
        if total := gains[faint].sum():
            gains[faint] *= min(self.most_gain(faint, 1.0) / total, 1.0)
        return gains * self.diagonal


class MeasuredSelection:
    """Weighs the candidates of SPQE with the engine that measures the ansatz's residuals.

    Args:
        engine: Lends its expectation estimator, its mitigation and its policy for shots.
        goal: The energy that the run may leave out.
        gate_error: The device's typical error of a two-qubit gate, or 0.
    """

    def __init__(self, engine: DifferenceEngine, goal: float, gate_error: float) -> None:
        self._engine, self._hamiltonian = engine, engine.hamiltonian
        self._goal, self._gate_error = goal, gate_error

    def weights(self, excitations: Excitations, amplitudes: Floats) -> Weights:
        """Measure the candidates, and bar those that are lost in noise or not worth their gates.

        Raises:
            Halt: The budget is spent, or noise leaves too little of the signal.
        """
        budget = self._engine.expectations.packer.budget
        candidates, spent = _Candidates(self._hamiltonian, excitations, amplitudes), budget.shots
        determinants = candidates.determinants
        if not len(determinants):
            return Weights(determinants, np.zeros(0), barred=np.zeros(0, bool))
        gates = self._hamiltonian.reference.gate_costs(determinants)
        prices = gates * self._bias_per_gate(excitations)
        if amplitudes.any():
            self._measure(candidates, excitations, amplitudes, prices)
        else:
            # These residuals are matrix elements, as in the first iteration of any run.
            candidates.variances[:] = 0.0

        partners, paired = locate(
            determinants, self._hamiltonian.reference.spin_partners(determinants)
        )
        partners = np.where(paired, partners, np.arange(len(partners)))
        # Spin partners have about the same residual, and must be chosen together.
        squares, seen = candidates.squares(), candidates.stand_out
        squares, seen = (squares + squares[partners]) / 2, seen | seen[partners]
        merits = seen * squares / (candidates.diagonal + candidates.diagonal[partners]) * 2 / gates
        admitted = (merits * gates > prices) & (merits >= self._least_merit(merits, gates))
        if not excitations:
            # Until one circuit has run, its noise is only a guess.
            admitted |= seen & (merits == merits.max())
        return Weights(
            determinants,
            squares,
            budget.shots - spent,
            barred=~admitted,
            unmeasured=candidates.unmeasured,
        )

    def round_spend(self, excitations: Excitations) -> Spend:
        """Return about what it costs to weigh the candidates of a last round's ansatz."""
        amplitudes = np.ones(len(excitations))
        candidates = _Candidates(self._hamiltonian, excitations, amplitudes)
        if not len(candidates.determinants):
            return Spend()
        everyone = np.arange(len(candidates.determinants))
        rows = np.zeros((1 + 2 * len(everyone), 0))
        request = self._request(rows, candidates, everyone, TUNING.hidden_of_goal * self._goal)
        return self._engine.mitigation.price(request) * 2

    def _measure(
        self, candidates: _Candidates, excitations: Excitations, amplitudes: Floats, prices: Floats
    ) -> None:
        """Measure all candidates, and then again those in doubt."""
        engine, reference = self._engine, self._hamiltonian.reference
        template = Template(reference, excitations, engine.compiler, candidates.excitations)
        expected = float(np.sum(candidates.residuals**2 / candidates.diagonal))
        noise = max(TUNING.first_noise * expected, TUNING.hidden_of_goal * self._goal)
        which, signal = np.arange(len(prices)), self._signal(template)
        for _ in range(TUNING.max_passes):
            logger.info("Measuring %d of %d candidates", len(which), len(prices))
            indices = len(excitations) + which
            rows = template.rows(amplitudes, _THETAS, indices)
            request = self._request(rows, candidates, which, noise)
            energies = engine.mitigation.energies(template, request, amplitudes, _THETAS, indices)
            residuals, stds, _ = combine("two-point", *energies)
            candidates.add(which, residuals / signal, stds / signal)
            if not len(which := candidates.in_doubt(self._goal, prices)):
                return
            noise = (candidates.variances / candidates.diagonal)[which].sum() / TUNING.more_shots

    def _signal(self, template: Template) -> float:
        """Return the share of a residual that noise leaves, where no mitigation restores it."""
        engine = self._engine
        if engine.mitigation.removes_bias or (kept := engine.findings.fidelity) is None:
            return 1.0
        # The fidelity is that of the ansatz's circuit, which prepares fewer superpositions.
        own = engine.template(template.excitations).circuit.num_nonlocal_gates()
        longer = (template.circuit.num_nonlocal_gates() + 1) / (own + 1)
        return max(min(kept, 1.0) ** longer, fidelity.TUNING.least)

    def _request(
        self, rows: Floats, candidates: _Candidates, which: Indices, noise: float
    ) -> Request:
        """Ask for some residuals with ``Σ σ²/s = noise``, or else at the run's own precision."""
        policy, reference = self._engine.policy, np.uint64(self._hamiltonian.reference.determinant)
        request = Request(rows, np.append(reference, np.tile(candidates.determinants[which], 2)))
        chosen = tuple(candidates.excitations[k] for k in which)
        return policy.for_iteration(
            request, chosen, noise if isinstance(policy, AllottedShots) else None
        )

    def _bias_per_gate(self, excitations: Excitations) -> float:
        """Return the bias that the ansatz leaves in the energy, shared out among its gates."""
        engine, reference = self._engine, self._hamiltonian.reference
        if not excitations:
            bias = fidelity.energy_bias(engine.expectations, 1 - self._gate_error)
            return 0.0 if engine.mitigation.removes_bias else bias
        if engine.mitigation.removes_bias:
            bias = engine.mitigation.expected_bias
        else:
            gates = engine.template(excitations).circuit.num_nonlocal_gates()
            # An estimator may mitigate by itself, which only the measured fidelity shows.
            kept = max((1 - self._gate_error) ** gates, engine.findings.fidelity or 0.0)
            bias = fidelity.energy_bias(engine.expectations, min(kept, 1.0))
        return bias / float(reference.gate_costs(reference.excited(excitations)).sum())

    def _least_merit(self, merits: Floats, gates: Floats) -> float:
        """Return the gain per gate of the last candidate that one round has room for."""
        order = np.argsort(-merits, kind="stable")
        fitting = np.cumsum(gates[order]) * self._gate_error <= TUNING.loss_per_round
        return float(merits[order[max(fitting.sum() - 1, 0)]])


def _nominees(
    hamiltonian: Hamiltonian, ansatz: Excitations, amplitudes: Floats
) -> tuple[Masks, Floats, float]:
    """Return the higher excitations to measure, their estimated ``r²``, and the others' gain."""
    inside = hamiltonian.reference.excited(ansatz)
    if not amplitudes.any():
        return inside[:0], np.zeros(0), 0.0
    higher, squares = higher_residuals(hamiltonian, ansatz, amplitudes)
    outside = ~np.isin(higher, inside)
    higher, squares = higher[outside], squares[outside]
    gaps = hamiltonian.diagonal(higher) - hamiltonian.reference_energy
    gains = squares / jacobian_diagonal(hamiltonian.denominators(higher), gaps)
    best = lowest(-gains, max(TUNING.least_nominees, len(inside)))
    return higher[best], squares[best], float(np.delete(gains, best).sum())
