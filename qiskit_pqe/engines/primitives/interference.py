"""All signed residuals from samples of ``U† exp(iΔt H) U|Φ0>``, read in the X basis.

Beside Φ0, that state has ``r (exp(iΔt g) - 1)/g`` of Φμ, where ``g`` is their gap. A phase on each
mode that differs from the reference undoes ``exp(iΔt g/2)``, and adds ``exp(-iφ k)`` at rank ``k``.
The parity of the qubits that μ flips then shows the interference of the two:

    (<X…X>(φ) - <X…X>(-φ))/2 = r · 2 sin(φ k) · 2 sin(Δt g/2)/g.

The difference cancels the products of two residuals, which are even in φ.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, product

import numpy as np
from qiskit.circuit import ClassicalRegister, ParameterVector, QuantumCircuit

from qiskit_pqe.ansatz.bits import parity, set_bits, sign_of, unpack
from qiskit_pqe.ansatz.excitations import flip_masks
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.circuits.residual_state import residual_state
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.checkpoint import sketch
from qiskit_pqe.engines.primitives.energy_differences import DifferenceEngine
from qiskit_pqe.engines.primitives.expectation.protocol import Request
from qiskit_pqe.engines.primitives.fidelity import (
    fidelity_bound,
    predicted_fidelity,
    require_fidelity,
)
from qiskit_pqe.engines.primitives.jobs.counts import Block, Summary, chunks
from qiskit_pqe.engines.primitives.jobs.packing import MIN_SHOTS
from qiskit_pqe.engines.primitives.residual_sampling import Sampling
from qiskit_pqe.engines.primitives.shot_policies import AllottedShots
from qiskit_pqe.engines.primitives.template import estimated_diagonal
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.storage import digest
from qiskit_pqe.updates.equations import Evaluation, Halt


@dataclass(frozen=True)
class InterferenceTuning:
    """The tuned numbers of this way of measuring. ``shots.millihartree`` is their benchmark."""

    #: The share of the accuracy that the predicted Trotter error may cost. The prediction has only
    #: its leading part, and a bias also adds to the noise through a cross term.
    bias_share: float = 0.06
    #: Couplings add to the frequencies that a Trotter step must resolve, this many times their
    #: norm.
    coupling_frequency: float = 6.0
    #: Candidates for the most ``Δt g`` in one setting. The gain vanishes at 2π.
    max_turns: tuple[float, ...] = (4.0, 3.0, 2.0, 1.5, 1.0)
    #: Each further setting, for higher excitations, has a Δt shorter by this factor.
    shortening: float = 3.0
    #: Below this fidelity, noise shifts the roots by more than the shots saved are worth.
    least_fidelity: float = 0.5
    #: The shots that measure the fidelity, which they give to about 0.01.
    control_shots: int = 2000
    #: An iteration's energy only guards the steps: its error is this share of ``√(noise · s)``.
    energy_error: float = 0.3


TUNING = InterferenceTuning()
#: Candidates for the longest Δt, in units of the inverse median frequency.
_TIMES = 2.0 ** (-np.arange(-2, 28) / 4)
_USE_GROUPED = Remedy("use {}", "measurement", "grouped")


@dataclass(frozen=True, eq=False)
class Settings:
    """How the residuals of one ansatz are read.

    Attributes:
        times: The Δt at which each residual is read.
        angle: φ.
        levels: The energy of flipping each mode, fitted so that the sums are the gaps.
        gains: The signal of each residual, for ``r = 1``.
        bias: The energy that the Trotter error is expected to cost.
    """

    times: Floats
    angle: float
    levels: Floats
    gains: Floats
    bias: float


def choose_settings(
    modes: Floats,
    gaps: Floats,
    couplings: Floats,
    diagonal: Floats,
    sampling: Sampling,
    max_bias: float,
) -> Settings:
    """Return the settings that need the fewest shots within a bias, or else have the least.

    Splitting the diagonal of H from the rest multiplies a coupling by ``(x/2)/sin(x/2)``, with
    ``x = g Δt`` for one step. That shifts the residual by ``x²/24`` of the coupling.

    Args:
        modes: 1 where an excitation flips a mode, of shape ``(n, modes)``.
        gaps: ``Hμμ - H00``.
        couplings: ``Hμ0``.
        diagonal: The Jacobian's, by which a residual's square is divided to give an energy.
        sampling: The Trotter formula, and the user's Δt if there is one.
        max_bias: The energy that the Trotter error may cost.
    """
    levels = np.linalg.lstsq(modes, gaps, rcond=1e-9)[0].astype(float)
    ranks, angles = modes.sum(axis=1) / 2, np.pi * np.arange(1, 61) / 60
    costs = (1 / (diagonal * (np.sin(np.outer(angles, ranks)) ** 2 + 1e-12))).sum(axis=1)
    angle = float(angles[np.argmin(np.round(np.log(costs), 6))])
    frequencies = np.hypot(gaps, TUNING.coupling_frequency * np.linalg.norm(couplings)) + 1e-12
    worth = (couplings**2 + np.mean(couplings**2) / 10) / diagonal
    longest = [sampling.dt] if sampling.dt else np.round(_TIMES / np.median(frequencies), 6)

    def candidate(dt: float, turn: float) -> tuple[tuple[float, float], Settings]:
        fastest = abs(gaps) if sampling.dt else frequencies
        shortenings = np.ceil(
            np.log(np.maximum(dt * fastest / turn, 1)) / np.log(TUNING.shortening)
        )
        times = dt / TUNING.shortening**shortenings
        gains = 2 * np.sin(angle * ranks) * times * np.sinc(times * gaps / (2 * np.pi))
        gains *= np.cos(times * (gaps - modes @ levels) / 2)
        errors = 1 / np.sinc(times * frequencies / (2 * np.pi * sampling.steps)) - 1
        bias = float(worth @ errors**2) * (16 if sampling.order == 1 else 1)
        shots = np.sqrt(np.bincount(shortenings.astype(int), 1 / (diagonal * gains**2))).sum()
        rank = (max(bias, max_bias), round(float(np.log(shots)), 6))
        return rank, Settings(times, angle, levels, gains, bias)

    turns = TUNING.max_turns[:1] if sampling.dt else TUNING.max_turns
    return min((candidate(*pair) for pair in product(longest, turns)), key=lambda c: c[0])[1]


@dataclass(frozen=True, eq=False)
class _Prepared:
    excitations: Excitations
    circuit: QuantumCircuit
    settings: Settings
    masks: Masks


@dataclass(eq=False)
class InterferenceEngine(DifferenceEngine):
    """Reads residuals from the interference circuit. Energies are measured as by the base class.

    Attributes:
        sampling: The Trotter formula, and the user's Δt if there is one.
    """

    policy: AllottedShots
    sampling: Sampling
    _prepared: _Prepared | None = field(default=None, init=False)

    bias_remedy = Remedy("use {}, which can be mitigated", "measurement", "grouped")

    def price_iteration(self, excitations: Excitations) -> tuple[QuantumCircuit, Spend]:
        """Return the interference circuit, and the cost of an iteration at the final noise."""
        if not excitations:
            return super().price_iteration(excitations)
        prepared, noise = self._prepare(excitations), self.policy.noise(excitations, None)
        shots = self._allot(prepared, noise)
        rows = 2 * len(shots)
        spend = self.expectations.packer.price(rows, rows, 2 * sum(shots.values()))
        energy = self._energy_request(excitations, np.zeros(len(excitations)), noise)
        return prepared.circuit, spend + self.expectations.price(energy)

    def check_before(self, excitations: Excitations, amplitudes: Floats) -> None:
        """Try both circuits with a small job each, unless the sampler is known to have no noise."""
        prepared = self._prepare(excitations)
        if self.policy.noisy is not False:
            self._control(prepared, amplitudes)
        super().check_before(excitations, amplitudes)

    def measure_iteration(
        self, excitations: Excitations, amplitudes: Floats, precision: float | None
    ) -> Evaluation:
        """Sample the circuit at both signs of φ for each Δt, and measure the energy beside it."""
        prepared, noise = self._prepare(excitations), self.policy.noise(excitations, precision)
        settings, shots = prepared.settings, self._allot(prepared, noise)
        blocks = []
        for number, (dt, count) in enumerate(shots.items()):
            phases = (dt * settings.levels / 2 + sign * settings.angle / 2 for sign in (1, -1))
            rows = np.array([[dt, *amplitudes, *own, -np.pi / 2] for own in phases])
            summary = partial(_parities, prepared.masks[settings.times == dt])
            blocks.append(self._block(prepared, (number,), rows, count, summary))
        sums, taken = np.zeros((2, len(excitations)))
        identity = sketch(amplitudes) + sketch(settings.times)
        for block, (plus, minus) in self.expectations.packer.sample(
            blocks, f"interference {digest(excitations)}", identity, 2 * len(blocks)
        ):
            members = settings.times == list(shots)[block.key[0]]
            sums[members] += block.total * (plus - minus) / 2
            taken[members] += block.total
        signs = self.hamiltonian.reference.state_signs(excitations)
        residuals = signs * sums / (taken * settings.gains)
        errors = 1 / (np.sqrt(taken) * abs(settings.gains))
        request = self._energy_request(excitations, amplitudes, noise)
        values, stds = self.expectations.measure(self.template(excitations), request)
        biased = self.policy.biased
        return Evaluation(amplitudes, values.item(), residuals, stds.item(), errors, None, biased)

    def _energy_request(
        self, excitations: Excitations, amplitudes: Floats, noise: float
    ) -> Request:
        typical = np.median(estimated_diagonal(self.hamiltonian, excitations))
        weights = np.array([1 / (TUNING.energy_error**2 * noise * typical)])
        return replace(self.request(excitations, amplitudes, [], slice(0)), weights=weights)

    def _allot(self, prepared: _Prepared, noise: float) -> dict[float, int]:
        """Return the shots of each Δt, at each sign of φ. A parity has a variance of 1."""
        settings = prepared.settings
        times, which = np.unique(settings.times, return_inverse=True)
        diagonal = estimated_diagonal(self.hamiltonian, prepared.excitations)
        costs = np.bincount(which, 1 / (diagonal * settings.gains**2))
        shots = np.sqrt(costs) * np.sqrt(costs).sum() / (2 * noise)
        return {
            dt: max(math.ceil(n), MIN_SHOTS) for dt, n in zip(times.tolist(), shots, strict=True)
        }

    def _block(
        self, prepared: _Prepared, key: tuple[int, ...], rows: Floats, shots: int, summary: Summary
    ) -> Block:
        columns = [parameter.index for parameter in prepared.circuit.parameters]
        return Block(
            key, prepared.circuit, rows[:, columns], shots, np.ones(len(rows), int), summary
        )

    def _control(self, prepared: _Prepared, amplitudes: Floats) -> None:
        """Run the circuit as the identity, which shows how much noise it has."""
        row = np.concatenate([[0.0], amplitudes, 0 * prepared.settings.levels, [0.0]])
        summary = partial(_share_of, self.hamiltonian.reference.state)
        block = self._block(prepared, (0,), row[None], TUNING.control_shots, summary)
        label = f"control {digest(prepared.excitations)}"
        ((_, found),) = self.expectations.packer.sample([block], label, sketch(amplitudes), 1)
        _require_signal(prepared.circuit, found.item())

    def _prepare(self, excitations: Excitations) -> _Prepared:
        if self._prepared is not None and self._prepared.excitations is excitations:
            return self._prepared
        hamiltonian, reference = self.hamiltonian, self.hamiltonian.reference
        flips = flip_masks(excitations)
        settings = choose_settings(
            unpack(flips, reference.encoding.num_modes).astype(float),
            hamiltonian.gaps(excitations),
            hamiltonian.couplings(excitations),
            estimated_diagonal(hamiltonian, excitations),
            self.sampling,
            TUNING.bias_share * self.policy.accuracy,
        )
        self.findings.withdraw("trotter_error")
        if settings.bias > self.policy.accuracy:
            text = f"The Trotter error may leave the state {settings.bias:.1g} too high."
            remedies = (Remedy("lower {}", "dt"), Remedy("raise {}", "trotter_steps"))
            self.findings.report(Diagnostic("trotter_error", text, remedies))
        masks = reference.encoding.encode(flips)
        self._prepared = _Prepared(excitations, self._circuit(excitations), settings, masks)
        return self._prepared

    def _circuit(self, excitations: Excitations) -> QuantumCircuit:
        """Return the circuit, in terms of Δt, the amplitudes, each mode's phase and the basis."""
        reference, sampling = self.hamiltonian.reference, self.sampling
        encoding, split = reference.encoding, 1 + len(excitations)
        angles = ParameterVector("a", split + encoding.num_modes + 1)
        circuit = residual_state(
            self.hamiltonian,
            excitations,
            angles[:split],
            order=sampling.order,
            steps=sampling.steps,
        )
        modes = np.uint64(1) << np.arange(encoding.num_modes, dtype=np.uint64)
        readouts = encoding.parity_readout(modes)[0].tolist()
        for mask, phase in zip(readouts, angles[split:-1], strict=True):
            # A mode's occupation is a parity of qubits, which CX gates gather on the last.
            links = list(pairwise(set_bits(mask)))
            for link in links:
                circuit.cx(*link)
            if mask:
                circuit.rz(-sign_of(parity(mask & reference.state)) * phase, mask.bit_length() - 1)
            for link in reversed(links):
                circuit.cx(*link)
        circuit.ry(angles[-1], circuit.qubits)
        circuit.add_register(bits := ClassicalRegister(encoding.num_qubits, "state"))
        circuit.measure(circuit.qubits, bits)
        return self._compile(circuit)

    def _compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Transpile the circuit, unless the device's calibration shows it to be too deep.

        Raises:
            ValueError: It is too deep, and nothing has been paid for yet.
            Halt: It is too deep, and the run should keep what it has.
        """
        adapter = self.compiler.adapter
        target = adapter.backend.target if adapter.noisy and adapter.backend else None
        if target is None or target.build_coupling_map() is None:
            return self.compiler(circuit)
        try:
            # Routing only adds gates, so a hopeless circuit need not be transpiled.
            _require_signal(circuit, fidelity_bound(circuit, adapter))
            circuit = self.compiler(circuit)
            _require_signal(circuit, predicted_fidelity(circuit, adapter) or 0.0)
        except Halt as halt:
            if self.expectations.packer.budget.shots:
                raise
            raise Diagnostic.of(halt.note).error(ValueError) from None
        return circuit


def _require_signal(circuit: QuantumCircuit, fidelity: float) -> None:
    require_fidelity(circuit, fidelity, least=TUNING.least_fidelity, remedies=(_USE_GROUPED,))


def _parities(masks: Masks, outcomes: Masks, counts: Indices) -> list[float]:
    total = sum(
        sign_of(parity(masks[:, None] & outcomes[part])) @ counts[part]
        for part in chunks(len(outcomes))
    )
    return list(total / counts.sum())


def _share_of(state: int, outcomes: Masks, counts: Indices) -> list[float]:
    return [float(counts[outcomes == state].sum() / counts.sum())]
