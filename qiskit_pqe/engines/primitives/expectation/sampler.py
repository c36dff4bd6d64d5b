"""Energies from a sampler, in bases of our choosing, each with the shots that it earns.

For ``Σ w · std² = 1`` over the rows, the fewest shots give row ``i`` and basis ``b`` a number in
proportion to ``√w[i] σ[i, b]``. The standard deviations σ start from the reference state's, and
then follow the counts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.bits import MAX_MODES
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.checkpoint import sketch, sketch_operator
from qiskit_pqe.engines.primitives.expectation.protocol import (
    TYPICAL_LOSS,
    Measured,
    Operators,
    Request,
    Variant,
)
from qiskit_pqe.engines.primitives.expectation.readout import (
    ReadoutCalibration,
    calibration_shots,
    corrected,
)
from qiskit_pqe.engines.primitives.expectation.schemes import Basis, Scheme, cheapest_scheme
from qiskit_pqe.engines.primitives.fidelity import gate_error
from qiskit_pqe.engines.primitives.jobs.counts import Block, chunks
from qiskit_pqe.engines.primitives.jobs.packing import MIN_SHOTS, JobPacker
from qiskit_pqe.engines.primitives.template import Template, followed_by
from qiskit_pqe.operators.hamiltonian import Hamiltonian


@dataclass(frozen=True)
class AllotmentTuning:
    """The tuned numbers of the allotment to bases. ``shots.millihartree`` is their benchmark."""

    #: An expected variance counts as this many shots beside the counts: rare outcomes dominate a
    #: variance, and a few shots miss them.
    prior_shots: int = 100
    #: Auxiliary operators are measured only once, and may vary by noise alone. So for them, a noisy
    #: state is taken to be mixed by this share.
    aux_loss: float = 0.5
    #: An occupation does not vary in the reference, but does in the answer. This share of the mixed
    #: state's variance stands for that where there is no noise. With much less, a coarse request
    #: gets too few shots to see an excited determinant at all.
    aux_correlation: float = 0.15
    #: The least share of its usual variance that a basis is expected to have.
    least_variance: float = 0.02
    #: Bases that together add less than this share of a standard error are not measured.
    immaterial: float = 0.05
    #: Beyond this many blocks, shots are powers of two, so that blocks can share a pub.
    few_blocks: int = 128
    #: Rows that share their jobs get shots in multiples of one number, at most this many.
    max_repeats: int = 16
    #: The outcomes from which the mixed state's energy is worked out.
    noise_outcomes: int = 1 << 14


TUNING = AllotmentTuning()
#: Rows with one partner and variant are expected to vary alike.
_Kind = tuple[int, Variant]
#: Some rows, a basis, and the summaries of their counts in it.
_Counts = tuple[Indices, int, Floats]


@dataclass
class _Plan:
    """A scheme, and what the counts so far say of its variances.

    Attributes:
        scheme: The bases.
        request: Stands for the operators in a checkpoint.
        seen: For each kind of row, of shape ``(2, operators, bases)``: the sum of squared
            deviations, and the shots behind it.
        circuits: The transpiled circuits of ``template``, by basis and fold.
    """

    scheme: Scheme
    request: list[float]
    seen: dict[_Kind, Floats] = field(default_factory=dict)
    template: Template | None = None
    circuits: dict[tuple[int, int], QuantumCircuit] = field(default_factory=dict)


class SamplerExpectations:
    """The expectation estimator on a ``BaseSamplerV2``. Its requests must have weights."""

    adapts = True

    def __init__(self, hamiltonian: Hamiltonian, packer: JobPacker) -> None:
        self.hamiltonian, self.packer = hamiltonian, packer
        self.loss = 0.0 if packer.adapter.noisy is False else TYPICAL_LOSS
        # Recorded, so that a recalibration does not move a resumed run to other bases.
        entry = packer.runner.checkpoint.claim_circuit("gate error", [])
        entry.data = entry.data or {"value": gate_error(packer.adapter)}
        self._gate_error = entry.data["value"]
        self._plans: dict[Operators | None, _Plan] = {}
        self._readout = ReadoutCalibration(packer)

    @property
    def bases(self) -> int:
        """The number of bases in which the Hamiltonian is measured."""
        return len(self._plan(None).scheme.bounds)

    @cached_property
    def mixed_energy(self) -> float:
        """The mean energy over the outcomes that are kept, all being equally likely."""
        scheme = self._plan(None).scheme
        size = 1 << self.hamiltonian.reference.encoding.num_qubits
        outcomes = np.arange(min(size, TUNING.noise_outcomes), dtype=np.uint64)
        if size > TUNING.noise_outcomes:
            outcomes = np.random.default_rng(0).integers(size, size=len(outcomes), dtype=np.uint64)
        total = scheme.constants.copy()
        for basis in map(scheme.basis, range(len(scheme.bounds))):
            total += _moments(basis, outcomes, np.ones(len(outcomes), dtype=np.int64))[2::2]
        return float(total[0])

    def price(self, request: Request) -> Spend:
        """Return about what :meth:`measure` would spend now."""
        shots, repeats = self._allot(request)
        circuits = len(request.rows) if repeats.any() else 0
        spend = self.packer.price(circuits, int(repeats.sum()), int((shots * repeats).sum()))
        if request.variants and circuits:
            spend += Spend(1, 2, calibration_shots(spend.shots))
        return spend

    def measure(self, template: Template, *requests: Request) -> Measured:
        """Book the cost, and return the value and standard error of each operator on each row."""
        first, plans = requests[0], [self._plan(request.operators) for request in requests]
        if first.variants:
            self._calibrate(template, requests)
        blocks, members = {}, {}
        for number, request in enumerate(requests):
            for block, rows in self._blocks(template, request, number):
                blocks[block.key], members[block.key] = block, (number, rows)
        label = f"grouped {template.label} {plans[0].scheme.name}"
        identity = sketch(first.rows) + [value for plan in plans for value in plan.request]
        circuits = len(first.rows) * len({number for number, _ in members.values()})
        counts: list[list[_Counts]] = [[] for _ in requests]
        for block, found in self.packer.sample(
            list(blocks.values()), label, identity, circuits, together=first.is_folded
        ):
            number, rows = members[block.key]
            counts[number].append((rows, block.key[1], found))
        return Measured.of(map(self._read, requests, counts))

    def _calibrate(self, template: Template, requests: Sequence[Request]) -> None:
        """Measure the errors of the readout, well enough for all shots of some requests."""
        circuits, total = [], 0
        for request in requests:
            plan, (shots, repeats) = self._plan(request.operators), self._allot(request)
            bases = np.flatnonzero(repeats[0]).tolist()
            circuits += [self._circuit(plan, template, index, 1) for index in bases]
            total += int((shots * repeats).sum())
        self._readout.update(circuits, total)

    def _read(self, request: Request, counts: list[_Counts]) -> Measured:
        """Add up the counts of a request, and learn their variances."""
        plan = self._plan(request.operators)
        count, shape = len(plan.scheme.constants), (len(request.rows), len(plan.scheme.bounds))
        taken, kept = np.zeros((2, *shape))
        sums, squares = np.zeros((2, count, *shape))
        for mine, index, found in counts:
            taken[mine, index] += found[:, 0]
            kept[mine, index] += found[:, 1]
            sums[:, mine, index] += found[:, 1] * found[:, 2::2].T
            squares[:, mine, index] += found[:, 1] * found[:, 3::2].T
        kept = np.maximum(kept, 1e-300)
        # Dropped shots make each kept one dearer.
        deviations = np.maximum(squares - sums**2 / kept, 0) * (taken / kept) ** 2
        kinds = _kinds(request)
        for kind in sorted(set(kinds)):
            mine = np.array([other == kind for other in kinds])
            fresh = [deviations[:, mine].sum(axis=1), np.tile(taken[mine].sum(axis=0), (count, 1))]
            plan.seen[kind] = plan.seen.get(kind, 0.0) + np.array(fresh)
        expected = self._variances(plan, kinds)
        variances = (deviations + TUNING.prior_shots * expected) / (taken + TUNING.prior_shots)
        variances, means = variances * (taken > 0) / np.maximum(taken, 1), sums / kept
        constants = plan.scheme.constants
        if request.in_parts:
            diagonal = plan.scheme.diagonal > plan.scheme.diagonal.max() / 2
            parts = np.array([diagonal, ~diagonal])[:, None]
            variances, means, constants = variances * parts, means * parts, np.append(constants, 0)
        return Measured(constants[:, None] + means.sum(axis=2), np.sqrt(variances.sum(axis=2)))

    def _plan(self, operators: Operators | None) -> _Plan:
        if operators not in self._plans:
            scheme = cheapest_scheme(self.hamiltonian, operators, self._gate_error)
            sketches = [sketch_operator(o) for o in operators or [self.hamiltonian.pauli]]
            self._plans[operators] = _Plan(scheme, sketch(np.array(sketches)))
        return self._plans[operators]

    def _blocks(
        self, template: Template, request: Request, number: int
    ) -> Iterator[tuple[Block, Indices]]:
        """Yield a block for each partner, fold and basis, with the rows that it holds.

        ``number`` is the request's place among those that share their jobs.
        """
        plan, folds = self._plan(request.operators), request.folds
        rows, (shots, repeats) = request.rows[:, template.columns], self._allot(request)
        bases, used = np.flatnonzero(repeats[0]).tolist(), repeats.T > 0
        for partner, fold in sorted(
            set(zip(request.partners.tolist(), folds.tolist(), strict=True))
        ):
            for index in bases:
                (mine,) = np.nonzero((request.partners == partner) & (folds == fold) & used[index])
                basis = plan.scheme.basis(index)
                circuit = self._circuit(plan, template, index, fold)
                angles = [basis.angles[p.index] for p in circuit.parameters[rows.shape[1] :]]
                values = np.hstack([rows[mine], np.tile(angles, (len(mine), 1))])
                size, times = int(shots[mine[0], index]), repeats[mine, index]
                odds = self._readout.odds(circuit) if request.variants else None
                # Checkpoints know a plain block by two numbers.
                key = (partner, index, fold, number) if request.variants else (partner, index)
                summary = partial(_moments, basis, odds=odds)
                yield Block(key, circuit, values, size, times, summary, number), mine

    def _circuit(self, plan: _Plan, template: Template, index: int, fold: int) -> QuantumCircuit:
        if plan.template is not template:
            plan.template, plan.circuits = template, {}
        index = 0 if plan.scheme.shared else index
        if (index, fold) not in plan.circuits:
            name = f"basis_{index}" if fold == 1 else f"basis_{index}_fold_{fold}"
            plan.circuits[index, fold] = followed_by(
                template.folded(fold), plan.scheme.circuit(index), self.packer.adapter, name, fold
            )
        return plan.circuits[index, fold]

    def _expected(self, plan: _Plan, kinds: list[_Kind]) -> Floats:
        """Return classical variances. Two determinants ``g`` apart add ``g²/4`` to the energy's."""
        partners = np.array([partner for partner, _ in kinds], dtype=np.uint64)
        gaps = self.hamiltonian.diagonal(partners) - self.hamiltonian.reference_energy
        scheme, loss = plan.scheme, self.loss
        if plan is not self._plans.get(None):
            least = 0.0 if self.packer.is_legacy else TUNING.aux_correlation
            loss = TUNING.aux_loss if loss else least
        # Folding also makes more shots break a symmetry, so the variance outgrows the loss.
        losses = np.minimum([loss * (2 * variant.fold - 1) for _, variant in kinds], 1.0)
        noise = losses[:, None] * scheme.mixed_variances[:, None]
        # Without noise, a diagonal string is sharp in the reference.
        sharp = np.outer([variant.is_reference for _, variant in kinds], scheme.diagonal > 0.99)
        own = scheme.variances[:, None] * np.where(sharp, TUNING.least_variance, 1.0)
        return own + noise + np.outer(gaps**2 / 4, scheme.diagonal)

    def _variances(self, plan: _Plan, kinds: list[_Kind]) -> Floats:
        """Return the variance of one shot, of shape ``(operators, rows, bases)``."""
        expected = self._expected(plan, kinds)
        if not plan.seen:
            return expected
        # First scale each basis to all counts, then let each row's own counts speak.
        deviations, shots = np.stack(list(plan.seen.values()), axis=2)
        foreseen = self._expected(plan, list(plan.seen))
        weight = TUNING.prior_shots * foreseen.mean(axis=1) + 1e-300
        scale = (deviations.sum(axis=1) + weight) / ((shots * foreseen).sum(axis=1) + weight)
        nothing = np.zeros((2, *plan.scheme.variances.shape))
        deviations, shots = np.stack([plan.seen.get(kind, nothing) for kind in kinds], axis=2)
        return (deviations + TUNING.prior_shots * scale[:, None] * expected) / (
            shots + TUNING.prior_shots
        )

    def _allot(self, request: Request) -> tuple[Indices, Indices]:
        """Return the shots of a run and the number of runs, for each row and basis."""
        plan, weights = self._plan(request.operators), request.weights[:, None]
        kinds = _kinds(request)
        # Random errors leave the reference a mixture of determinants, so these parts stay zero.
        known = np.outer([variant.is_reference for _, variant in kinds], plan.scheme.vanishing)
        known &= self.packer.adapter.has_random_errors
        variances = weights * ~known * self._variances(plan, kinds)
        shares = np.sqrt(variances.sum(axis=0)) + 1e-300
        wanted = np.maximum(shares * (variances / shares).sum(axis=(1, 2)).max(), MIN_SHOTS)
        wanted = np.minimum(wanted, 2.0 ** (MAX_MODES - 24))

        units = np.unique(request.partners, return_inverse=True)[1]
        least, most = np.full((2, units.max() + 1, wanted.shape[1]), [[[np.inf]], [[0.0]]])
        np.minimum.at(least, units, np.where(known, np.inf, wanted))
        np.maximum.at(most, units, wanted)
        shots = np.maximum(least, most / TUNING.max_repeats)
        if shots.size > TUNING.few_blocks:
            shots = 2 ** np.round(np.log2(shots))
            repeats = np.round(wanted / np.maximum(least, most / TUNING.max_repeats)[units])
        else:
            repeats = np.round(wanted / shots[units])

        order = np.argsort(plan.scheme.bounds, kind="stable")
        tolerance = TUNING.immaterial / np.sqrt(request.weights.sum())
        repeats = np.maximum(repeats, 1).astype(np.int64) * ~known
        repeats[:, order[np.cumsum(plan.scheme.bounds[order]) < tolerance]] = 0
        return np.ceil(shots[units]).astype(np.int64), repeats


def _kinds(request: Request) -> list[_Kind]:
    variants = request.variants or [Variant()] * len(request.partners)
    return list(zip(request.partners.tolist(), variants, strict=True))


def _moments(
    basis: Basis, outcomes: Masks, counts: Indices, odds: Floats | None = None
) -> list[float]:
    """Return the shots, those kept, and the mean and mean square of each operator in those."""
    if odds is not None and (moments := _corrected_moments(basis, outcomes, counts, odds)):
        return moments
    keeps, shots = basis.keeps(outcomes), float(counts.sum())
    if keeps.any():
        outcomes, counts = outcomes[keeps], counts[keeps]
    sums = np.zeros(1)
    for part in chunks(len(outcomes)):
        values = basis.values(outcomes[part])
        sums = sums + np.column_stack([values @ counts[part], values**2 @ counts[part]])
    return [shots, float(counts.sum()), *(sums / counts.sum()).flat]


def _corrected_moments(
    basis: Basis, outcomes: Masks, counts: Indices, odds: Floats
) -> list[float] | None:
    """Return the same without readout errors, or None if not one shot would be kept.

    A shot then has a weight ``k`` in place of being kept or not, and a weighted value ``v``. The
    mean is ``Σ v / Σ k``, and the mean square is given the variance of that ratio.
    """

    def weighted(states: Masks) -> Floats:
        return np.vstack([np.ones(len(states)), basis.values(states)]) * basis.keeps(states)

    sums = np.zeros(1)
    for part in chunks(len(outcomes)):
        values = corrected(weighted, outcomes[part], odds)
        sums = sums + np.array([values, values**2, values * values[0]]) @ counts[part]
    (kept, kept_squared, _), (total, squared, crossed) = sums[:, 0], sums[:, 1:]
    if kept < 1:
        return None
    means = total / kept
    variances = (squared - 2 * means * crossed + means**2 * kept_squared) / kept
    return [float(counts.sum()), kept, *np.column_stack([means, means**2 + variances]).flat]
