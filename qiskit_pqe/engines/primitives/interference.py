"""All signed residuals from samples of ``U† exp(iΔt H) U|Φ0>``, read in the X basis.

Beside Φ0, that state has ``r (exp(iΔt g) - 1)/g`` of Φμ, where ``g`` is their gap. A phase on each
mode that differs from the reference undoes ``exp(iΔt g/2)``, and adds ``exp(-iφ k)`` at rank ``k``.
The parity of the qubits that μ flips then shows the interference of the two:

    (<X…X>(φ) - <X…X>(-φ))/2 = r · 2 sin(φ k) · 2 sin(Δt g/2)/g.

The difference cancels the products of two residuals, which are even in φ.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np
from qiskit.circuit import ClassicalRegister, ParameterVector, QuantumCircuit

from qiskit_pqe.ansatz.bits import parity, set_bits, sign_of, unpack
from qiskit_pqe.ansatz.excitations import flip_masks
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.circuits.residual_state import residual_state
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.checkpoint import sketch
from qiskit_pqe.engines.primitives.energy_differences import DifferenceEngine, Setup
from qiskit_pqe.engines.primitives.jobs.counts import (
    MIN_SHOTS,
    Block,
    Counter,
    Summary,
    chunks,
    gate_error,
)
from qiskit_pqe.engines.primitives.residual_sampling import Sampling
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.storage import digest
from qiskit_pqe.transpiler.layout import expected_fidelity
from qiskit_pqe.updates.equations import Evaluation, Halt

#: The share of the accuracy that the predicted Trotter error may cost. The prediction has only
#: its leading part, and a bias also adds to the noise through a cross term.
_BIAS_SHARE = 0.06
#: Couplings add to the frequencies that a Trotter step must resolve, this many times their norm.
_COUPLING_FREQUENCY = 6.0
#: Candidates for the longest Δt, in units of the inverse median frequency.
_TIMES = 2.0 ** (-np.arange(-2, 28) / 4)
#: Candidates for the most ``Δt g`` in one setting. The gain vanishes at 2π.
_MAX_TURNS = (4.0, 3.0, 2.0, 1.5, 1.0)
#: Each further setting, for higher excitations, has a Δt shorter by this factor.
_SHORTER = 3.0
#: Below this fidelity, noise shifts the roots by more than the shots saved are worth.
_MIN_FIDELITY = 0.5
_CONTROL_SHOTS = 2000
#: An iteration's energy only guards the steps: its error is this share of ``√(noise · s)``.
_ENERGY_ERROR = 0.3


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
    stiffness: Floats,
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
        stiffness: What a residual's square is divided by to give an energy.
        sampling: The Trotter formula, and the user's Δt if there is one.
        max_bias: The energy that the Trotter error may cost.
    """
    levels = np.linalg.lstsq(modes, gaps, rcond=1e-9)[0].astype(float)
    ranks, angles = modes.sum(axis=1) / 2, np.pi * np.arange(1, 61) / 60
    costs = (1 / (stiffness * (np.sin(np.outer(angles, ranks)) ** 2 + 1e-12))).sum(axis=1)
    angle = float(angles[np.argmin(np.round(np.log(costs), 6))])
    frequencies = np.hypot(gaps, _COUPLING_FREQUENCY * np.linalg.norm(couplings)) + 1e-12
    worth = (couplings**2 + np.mean(couplings**2) / 10) / stiffness
    longest = [sampling.dt] if sampling.dt else np.round(_TIMES / np.median(frequencies), 6)

    def candidate(dt: float, turn: float) -> tuple[tuple[float, float], Settings]:
        fastest = abs(gaps) if sampling.dt else frequencies
        shortenings = np.ceil(np.log(np.maximum(dt * fastest / turn, 1)) / np.log(_SHORTER))
        times = dt / _SHORTER**shortenings
        gains = 2 * np.sin(angle * ranks) * times * np.sinc(times * gaps / (2 * np.pi))
        gains *= np.cos(times * (gaps - modes @ levels) / 2)
        errors = 1 / np.sinc(times * frequencies / (2 * np.pi * sampling.steps)) - 1
        bias = float(worth @ errors**2) * (16 if sampling.order == 1 else 1)
        shots = np.sqrt(np.bincount(shortenings.astype(int), 1 / (stiffness * gains**2))).sum()
        rank = (max(bias, max_bias), round(float(np.log(shots)), 6))
        return rank, Settings(times, angle, levels, gains, bias)

    turns = _MAX_TURNS[:1] if sampling.dt else _MAX_TURNS
    return min((candidate(*pair) for pair in product(longest, turns)), key=lambda c: c[0])[1]


@dataclass(frozen=True, eq=False)
class _Prepared:
    excitations: Excitations
    circuit: QuantumCircuit
    settings: Settings
    masks: Masks


class InterferenceEngine(DifferenceEngine):
    """Residuals from the interference circuit. Energies are measured in groups, as by the base."""

    _remedy = "Grouped measurements can be mitigated."

    def __init__(self, setup: Setup, counter: Counter, sampling: Sampling) -> None:
        super().__init__(setup)
        self._counter, self._sampling = counter, sampling
        self._prepared: _Prepared | None = None

    def _iteration(self, excitations: Excitations, noise: float) -> tuple[QuantumCircuit, Spend]:
        if not excitations:
            return super()._iteration(excitations, noise)
        prepared = self._prepare(excitations)
        shots = self._allot(prepared, noise)
        spend = self._counter.price(2 * len(shots), 2 * len(shots), 2 * sum(shots.values()))
        partners = self._partners((), 0, slice(0))
        return prepared.circuit, spend + self._price(
            partners, self._energy_weight(excitations, noise)
        )

    def _vet(self, excitations: Excitations, amplitudes: Floats) -> None:
        prepared = self._prepare(excitations)
        if self._noisy is not False:
            self._control(prepared, amplitudes)
        super()._vet(excitations, amplitudes)

    def _evaluate(self, excitations: Excitations, amplitudes: Floats, noise: float) -> Evaluation:
        prepared = self._prepare(excitations)
        settings, shots = prepared.settings, self._allot(prepared, noise)
        blocks = []
        for number, (dt, count) in enumerate(shots.items()):
            phases = (dt * settings.levels / 2 + sign * settings.angle / 2 for sign in (1, -1))
            rows = np.array([[dt, *amplitudes, *own, -np.pi / 2] for own in phases])
            summary = partial(_parities, prepared.masks[settings.times == dt])
            blocks.append(self._block(prepared, (number,), rows, count, summary))
        sums, taken = np.zeros((2, len(excitations)))
        identity = sketch(amplitudes) + sketch(settings.times)
        for block, (plus, minus) in self._counter.run(
            blocks, f"interference {digest(excitations)}", identity, 2 * len(blocks)
        ):
            members = settings.times == list(shots)[block.key[0]]
            sums[members] += block.total * (plus - minus) / 2
            taken[members] += block.total
        signs = self._hamiltonian.reference.state_signs(excitations)
        residuals = signs * sums / (taken * settings.gains)
        errors = 1 / (np.sqrt(taken) * abs(settings.gains))
        weight = self._energy_weight(excitations, noise)
        (energy,), (std,) = self._energies(excitations, amplitudes, [], slice(0), weight)
        biased = self._noisy is not False
        return Evaluation(amplitudes, float(energy), residuals, float(std), errors, None, biased)

    def _energy_weight(self, excitations: Excitations, noise: float) -> Floats:
        return np.array([1 / (_ENERGY_ERROR**2 * noise * np.median(self._stiffness(excitations)))])

    def _allot(self, prepared: _Prepared, noise: float) -> dict[float, int]:
        """Return the shots of each Δt, at each sign of φ. A parity has a variance of 1."""
        settings = prepared.settings
        times, which = np.unique(settings.times, return_inverse=True)
        costs = np.bincount(which, 1 / (self._stiffness(prepared.excitations) * settings.gains**2))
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
        summary = partial(_share_of, self._hamiltonian.reference.state)
        block = self._block(prepared, (0,), row[None], _CONTROL_SHOTS, summary)
        label = f"control {digest(prepared.excitations)}"
        ((_, found),) = self._counter.run([block], label, sketch(amplitudes), 1)
        if found.item() < _MIN_FIDELITY:
            raise Halt(
                "too_noisy", Diagnostic("too_noisy", _too_deep(prepared.circuit, found.item()))
            )

    def _prepare(self, excitations: Excitations) -> _Prepared:
        if self._prepared is not None and self._prepared.excitations is excitations:
            return self._prepared
        hamiltonian, reference = self._hamiltonian, self._hamiltonian.reference
        flips = flip_masks(excitations)
        settings = choose_settings(
            unpack(flips, reference.encoding.num_modes).astype(float),
            hamiltonian.gaps(excitations),
            hamiltonian.couplings(excitations),
            self._stiffness(excitations),
            self._sampling,
            _BIAS_SHARE * self._accuracy,
        )
        self.doubts = [text for text in self.doubts if "Trotter" not in text]
        if settings.bias > self._accuracy:
            self.doubts.append(
                f"The Trotter error may leave the state {settings.bias:.1g} too high. Lower dt=. "
                "Or raise trotter_steps=."
            )
        masks = reference.encoding.encode(flips)
        self._prepared = _Prepared(excitations, self._circuit(excitations), settings, masks)
        return self._prepared

    def _circuit(self, excitations: Excitations) -> QuantumCircuit:
        """Return the circuit, in terms of Δt, the amplitudes, each mode's phase and the basis."""
        reference, sampling = self._hamiltonian.reference, self._sampling
        encoding, split = reference.encoding, 1 + len(excitations)
        angles = ParameterVector("a", split + encoding.num_modes + 1)
        circuit = residual_state(
            self._hamiltonian,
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

        adapter = self._compiler.adapter
        target = adapter.backend.target if adapter.noisy and adapter.backend else None
        if target is None or target.build_coupling_map() is None:
            return self._compiler(circuit)
        # Routing only adds gates, so a hopeless circuit need not be transpiled.
        if (
            fidelity := (1 - gate_error(adapter) / 2) ** circuit.num_nonlocal_gates()
        ) > _MIN_FIDELITY:
            circuit = self._compiler(circuit)
            fidelity = expected_fidelity(circuit, target)
        if fidelity < _MIN_FIDELITY:
            raise ValueError(_too_deep(circuit, fidelity))
        return circuit


def _too_deep(circuit: QuantumCircuit, fidelity: float) -> str:
    return (
        "The interference circuit is too deep for this device: its "
        f"{circuit.num_nonlocal_gates():,} two-qubit gates leave a fidelity of {fidelity:.2g}, and "
        f"{_MIN_FIDELITY} is needed. Use measurement='grouped'."
    )


def _parities(masks: Masks, outcomes: Masks, counts: Indices) -> list[float]:
    total = sum(
        sign_of(parity(masks[:, None] & outcomes[part])) @ counts[part]
        for part in chunks(len(outcomes))
    )
    return list(total / counts.sum())


def _share_of(state: int, outcomes: Masks, counts: Indices) -> list[float]:
    return [float(counts[outcomes == state].sum() / counts.sum())]
