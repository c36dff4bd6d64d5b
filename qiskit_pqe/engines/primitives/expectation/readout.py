"""Measures how often a sampler misreads each qubit, and takes those errors out of its counts.

With ``A[read, true]`` the chances of one qubit, the counts are corrected by the inverse of the
product of all ``A``. That inverse is expanded to first order in the errors, which takes one more
outcome for each qubit, and so stays cheap for any number of qubits.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from qiskit.circuit import ClassicalRegister, Parameter, QuantumCircuit
from qiskit.transpiler import generate_preset_pass_manager

from qiskit_pqe.ansatz.bits import unpack
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.engines.primitives.compiler import is_isa
from qiskit_pqe.engines.primitives.jobs.counts import Block
from qiskit_pqe.engines.primitives.jobs.packing import MIN_SHOTS, JobPacker
from qiskit_pqe.storage import digest


@dataclass(frozen=True)
class ReadoutTuning:
    """The tuned numbers of the readout's calibration."""

    #: The calibration gets this share of the shots that it corrects.
    share: float = 0.03
    #: With fewer shots than these, its own noise could pass for noise that does not fold.
    ample: int = 40_000
    #: It gets up to this share to reach them.
    most_share: float = 0.15
    #: An earlier calibration serves while it has this part of those shots.
    enough: float = 0.5
    #: A qubit whose two error rates add up to more says nothing, and is not corrected any further.
    worst: float = 0.5


TUNING = ReadoutTuning()


def calibration_shots(shots: int) -> int:
    """Return the shots of a calibration that is to correct so many."""
    return math.ceil(max(TUNING.share * shots, min(TUNING.most_share * shots, TUNING.ample)))


class ReadoutCalibration:
    """The error rates of the qubits that a run has read so far."""

    def __init__(self, packer: JobPacker) -> None:
        self._packer = packer
        # For each physical qubit: the misread zeros, the misread ones, and the shots of either.
        self._counts: dict[int, Floats] = {}

    def update(self, circuits: Iterable[QuantumCircuit], shots: int) -> None:
        """Calibrate the qubits that some circuits read, well enough to correct so many shots."""
        each = max(calibration_shots(shots) // 2, MIN_SHOTS)
        for circuit in circuits:
            qubits = _read_qubits(circuit)
            known = min(self._counts[q][2] if q in self._counts else 0 for q in qubits)
            if known < TUNING.enough * each:
                self._calibrate(sorted(qubits), circuit.num_qubits, each - int(known))

    def odds(self, circuit: QuantumCircuit) -> Floats:
        """Return ``ε / (1 - ε0 - ε1)`` for a 0 and for a 1 in each bit, of shape ``(2, bits)``."""
        counts = np.array([self._counts[qubit] for qubit in _read_qubits(circuit)]).T
        errors = counts[:2] / counts[2]
        return errors / (1 - np.minimum(errors.sum(axis=0), TUNING.worst))

    def _calibrate(self, qubits: list[int], width: int, shots: int) -> None:
        """Read all zeros and all ones."""
        summary, once = partial(_ones, len(qubits)), np.ones(1, int)
        blocks = [
            Block((bit,), self._circuit(qubits, width, bit), np.zeros((1, 1)), shots, once, summary)
            for bit in (0, 1)
        ]
        ones, taken = np.zeros((2, len(qubits))), np.zeros(2)
        for block, (found,) in self._packer.sample(blocks, f"readout {digest(qubits)}", [], 2):
            taken[block.key] += found[0]
            ones[block.key] += found[1:]
        shares = ones / taken[:, None]
        for qubit, (of_zeros, of_ones) in zip(qubits, shares.T, strict=True):
            fresh = shots * np.array([of_zeros, 1 - of_ones, 1])
            self._counts[qubit] = self._counts.get(qubit, 0.0) + fresh

    def _circuit(self, qubits: list[int], width: int, bit: int) -> QuantumCircuit:
        circuit = QuantumCircuit(width, name=f"readout_{bit}")
        circuit.add_register(bits := ClassicalRegister(len(qubits), "state"))
        # Runtime takes rows only for a circuit with a parameter. This one does nothing.
        circuit.rz(Parameter("a"), qubits[0])
        if bit:
            circuit.x(qubits)
        circuit.measure(qubits, bits)
        backend = self._packer.adapter.backend
        if backend is None or is_isa(circuit, backend.target):
            return circuit
        places = list(range(width)) if backend.target.build_coupling_map() else None
        manager = generate_preset_pass_manager(0, target=backend.target, initial_layout=places)
        return manager.run(circuit)


def corrected(function: Callable[[Masks], Floats], outcomes: Masks, odds: Floats) -> Floats:
    """Return what each outcome must count, for the mean to be that of a function of the true bits.

    Args:
        function: Takes outcomes, and returns an array with one column for each.
        outcomes: What was read.
        odds: From :meth:`ReadoutCalibration.odds`.
    """
    plain, bits = function(outcomes), unpack(outcomes, odds.shape[1]).astype(int)
    values = plain.copy()
    for bit in np.flatnonzero(odds.any(axis=0)):
        chances = odds[bits[:, bit], bit]
        values += chances * (plain - function(outcomes ^ np.uint64(1 << int(bit))))
    return values


def _read_qubits(circuit: QuantumCircuit) -> list[int]:
    """Return the physical qubit behind each classical bit."""
    pairs = [(gate.clbits[0], gate.qubits[0]) for gate in circuit.get_instructions("measure")]
    places = {circuit.find_bit(bit).index: circuit.find_bit(qubit).index for bit, qubit in pairs}
    return [places[bit] for bit in sorted(places)]


def _ones(width: int, outcomes: Masks, counts: Indices) -> list[float]:
    """Return the shots, and how many of them have a 1 in each bit."""
    return [float(counts.sum()), *(counts @ unpack(outcomes, width).astype(float))]
