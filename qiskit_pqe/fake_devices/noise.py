"""The noise of a device, one gate at a time, as Aer derives it from the calibration."""

from functools import cached_property
from math import exp

import numpy as np
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise.device import basic_device_gate_errors

from qiskit_pqe.arrays import Floats


class DeviceNoise:
    """The errors of a device: depolarisation and relaxation after each gate, and readout flips.

    A gate's qubits relax with their T1 and T2 for its duration, and depolarisation makes up the
    rest of its calibrated error rate. Qubits that wait relax in the same way.

    Args:
        backend: The device, or a fake one.
        scale: Multiplies the error rates and the durations. At 0 there is no noise.
    """

    def __init__(self, backend: BackendV2, scale: float = 1.0) -> None:
        self._target, self.scale = backend.target, scale
        self._channels: dict[tuple[str, tuple[int, ...]], Floats] = {}
        self._durations: dict[tuple[str, tuple[int, ...]], float] = {}
        self._times = self._target.qubit_properties

    def after(self, name: str, qubits: tuple[int, ...]) -> Floats:
        """Return the Pauli transfer matrix of the error that follows a gate.

        Args:
            name: The gate's name in the device's instruction set.
            qubits: The ``k`` physical qubits that it acts on.

        Returns:
            A matrix of shape ``(4ᵏ, 4ᵏ)``. As in Qiskit, the first qubit's index runs fastest.

        Raises:
            ValueError: The device has no such gate on those qubits.
        """
        if (name, qubits) not in self._channels:
            self._channels[name, qubits] = self._derive(name, qubits)
        return self._channels[name, qubits]

    def _derive(self, name: str, qubits: tuple[int, ...]) -> Floats:
        target = self._target
        if not target.instruction_supported(name, qubits):
            raise ValueError(f"The device has no {name} gate on qubits {qubits}. Transpile first.")
        if (entry := target[name].get(qubits)) is not None:
            times = self._times and [self._times[q] for q in qubits]
            alone = Target(num_qubits=len(qubits), qubit_properties=times)
            scaled = InstructionProperties(
                self.scale * (entry.duration or 0.0), min(self.scale * (entry.error or 0.0), 1.0)
            )
            alone.add_instruction(
                target.operation_from_name(name), {tuple(range(len(qubits))): scaled}
            )
            for _, _, error in basic_device_gate_errors(
                target=alone, thermal_relaxation=bool(times)
            ):
                return PTM(error.to_quantumchannel()).data.real
        return np.eye(4 ** len(qubits))

    @cached_property
    def twirled(self) -> "DeviceNoise":
        """The same noise when two-qubit gates are twirled."""
        return _Twirled(self)

    def duration(self, name: str, qubits: tuple[int, ...]) -> float:
        """Return the seconds that an instruction takes, or 0 if the calibration does not say."""
        if (name, qubits) not in self._durations:
            entry = self._target[name].get(qubits) if name in self._target else None
            self._durations[name, qubits] = (entry and entry.duration) or 0.0
        return self._durations[name, qubits]

    def seconds(self, duration: float, unit: str) -> float:
        """Return the length of Qiskit's ``Delay``, whose unit is ``"dt"``, ``"us"`` and so on."""
        second = {"dt": self._target.dt, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
        return duration * second[unit]

    def idle(self, qubit: int, seconds: float) -> Floats:
        """Return the 4 × 4 Pauli transfer matrix of a physical qubit's relaxation while it waits.

        In a time ``t``, ``<X>`` and ``<Y>`` shrink by ``exp(-t/T2)``, and ``1 - <Z>`` by
        ``exp(-t/T1)``.
        """
        matrix, times = np.eye(4), self._times and self._times[qubit]
        if times and times.t1 and times.t2:
            matrix[1, 1] = matrix[2, 2] = exp(-self.scale * seconds / min(times.t2, 2 * times.t1))
            matrix[3, 3] = exp(-self.scale * seconds / times.t1)
            matrix[3, 0] = 1 - matrix[3, 3]
        return matrix

    def readout(self, qubit: int) -> Floats:
        """Return the 2 × 2 chances to read each bit (rows) given each true bit (columns)."""
        entry = self._target["measure"].get((qubit,))
        flip = min(self.scale * (entry.error or 0.0), 1.0) if entry else 0.0
        return np.array([[1 - flip, flip], [flip, 1 - flip]])


class _Twirled(DeviceNoise):
    """Random Pauli gates around a gate leave the diagonal of its error's transfer matrix."""

    def __init__(self, noise: DeviceNoise) -> None:
        vars(self).update(vars(noise), idle=noise.idle, readout=noise.readout)
        self._plain = noise

    def after(self, name: str, qubits: tuple[int, ...]) -> Floats:
        error = self._plain.after(name, qubits)
        return error if len(qubits) == 1 else error * np.eye(len(error))
