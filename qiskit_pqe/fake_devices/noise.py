"""The noise of a device, one gate at a time, as Aer derives it from the calibration."""

import numpy as np
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qiskit_pqe.arrays import Floats


class DeviceNoise:
    """The errors of a device: depolarisation and relaxation after each gate, and readout flips.

    A gate's qubits relax with their T1 and T2 for its duration, and depolarisation makes up the
    rest of its calibrated error rate. Qubits that wait decay only during explicit delays.

    Args:
        backend: The device, or a fake one.
        scale: Multiplies the error rates and the durations. At 0 there is no noise.
    """

    def __init__(self, backend: BackendV2, scale: float = 1.0) -> None:
        self._target, self.scale = backend.target, scale
        self._channels: dict[tuple[str, tuple[int, ...]], Floats] = {}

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
            times = target.qubit_properties and [target.qubit_properties[q] for q in qubits]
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

    def idle(self, qubit: int, duration: float, unit: str) -> Floats:
        """Return the 4 × 4 Pauli transfer matrix of a qubit's relaxation during a delay.

        Args:
            qubit: The physical qubit.
            duration: The length of the delay.
            unit: That of the duration, as on Qiskit's ``Delay``: ``"dt"``, ``"s"``, ``"ms"`` and so
                on.
        """
        times = self._target.qubit_properties and self._target.qubit_properties[qubit]
        if not (times and times.t1 and times.t2):
            return np.eye(4)
        second = {"dt": self._target.dt, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
        seconds = self.scale * duration * second[unit]
        error = thermal_relaxation_error(times.t1, min(times.t2, 2 * times.t1), seconds)
        return PTM(error.to_quantumchannel()).data.real

    def readout(self, qubit: int) -> Floats:
        """Return the 2 × 2 chances to read each bit (rows) given each true bit (columns)."""
        entry = self._target["measure"].get((qubit,))
        flip = min(self.scale * (entry.error or 0.0), 1.0) if entry else 0.0
        return np.array([[1 - flip, flip], [flip, 1 - flip]])
