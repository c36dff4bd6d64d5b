"""A sampler and an estimator that draw their shots from simulated density matrices."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    PubResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.quantum_info import PauliList

from qiskit_pqe.ansatz.bits import pack, parity, sign_of
from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.primitives.jobs.limits import Finished, shots_for
from qiskit_pqe.fake_devices.density import probabilities, qubits_in_use, simulate
from qiskit_pqe.fake_devices.noise import DeviceNoise

#: Runtime's default.
_SHOTS = 4096
#: Beyond this many shots, shuffling each row would take most of the time.
_SHUFFLED_APART = 200_000
_Z = 3


class _Rehearsal:
    """What the two primitives share.

    Attributes:
        backend: The device, or a fake one.
        seed: As given.
        rng: Draws the shots.
        noise: May be replaced between jobs.
    """

    def __init__(
        self, backend: BackendV2, *, seed: int | None = None, noise: DeviceNoise | None = None
    ) -> None:
        self.backend, self.seed, self.rng = backend, seed, np.random.default_rng(seed)
        self.noise = noise or DeviceNoise(backend)


class RehearsalSampler(_Rehearsal, BaseSamplerV2):
    """Samples ISA circuits with a device's gate and readout noise, as Aer would.

    The counts of all rows are independent. In a large pub, the order of their shots is not.
    """

    def run(self, pubs: Iterable[object], *, shots: int | None = None) -> Finished:
        """Sample pubs whose measurements come last."""
        coerced = [SamplerPub.coerce(pub, shots or _SHOTS) for pub in pubs]
        return Finished(PrimitiveResult([self._sample(pub) for pub in coerced]))

    def _sample(self, pub: SamplerPub) -> SamplerPubResult:
        circuit, qubits = pub.circuit, qubits_in_use(pub.circuit)
        rows = _rows(pub)
        readouts = [self.noise.readout(qubit) for qubit in qubits]
        outcomes = np.arange(1 << len(qubits), dtype=np.uint16)
        shots = np.empty((len(rows), pub.shots), dtype=np.uint16)
        for batch, states, which in simulate(circuit, rows, qubits, self.noise):
            chances = probabilities(states, [_Z] * len(qubits), readouts)[which]
            counts = self.rng.multinomial(pub.shots, chances)
            ordered = np.repeat(np.tile(outcomes, len(counts)), counts.ravel())
            shots[batch] = self._shuffled(ordered.reshape(len(counts), -1))
        bits = {
            gate.clbits[0]: outcomes >> qubits[::-1].index(circuit.find_bit(gate.qubits[0]).index)
            & 1
            for gate in circuit.data
            if gate.name == "measure"
        }
        data = {}
        for register in circuit.cregs:
            table = np.array([bits.get(bit, 0 * outcomes) for bit in register], dtype=bool).T
            octets = BitArray.from_bool_array(table, order="little").array.take(shots, axis=0)
            data[register.name] = BitArray(octets.reshape(*pub.shape, pub.shots, -1), register.size)
        return SamplerPubResult(DataBin(**data, shape=pub.shape), {"shots": pub.shots})

    def _shuffled(self, shots: np.ndarray) -> np.ndarray:
        if shots.size <= _SHUFFLED_APART:
            return self.rng.permuted(shots, axis=1)
        return shots.take(self.rng.permutation(shots.shape[1]), axis=1)


class RehearsalEstimator(_Rehearsal, BaseEstimatorV2):
    """Estimates as Runtime does at its default resilience level, 1.

    Each qubit-wise commuting group gets ``1 / precision²`` shots with twirled readout. As many
    shots of a calibration give the factor by which readout shrinks each string (van den Berg,
    Minev and Temme, Phys. Rev. A 105, 032620). The gates that change the basis have no noise.
    """

    default_precision = _SHOTS**-0.5

    def run(self, pubs: Iterable[object], *, precision: float | None = None) -> Finished:
        """Estimate pubs of Pauli observables."""
        precision = self.default_precision if precision is None else precision
        coerced = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        return Finished(PrimitiveResult([self._estimate(pub) for pub in coerced]))

    def _estimate(self, pub: EstimatorPub) -> PubResult:
        if not (shots := shots_for(pub.precision)):
            raise ValueError("A fake device takes shots, so the precision must be above 0.")
        observables, rows = pub.observables.ravel().tolist(), _rows(pub)
        strings = PauliList(sorted({label for terms in observables for label in terms}))
        qubits = qubits_in_use(pub.circuit, np.flatnonzero((strings.x | strings.z).any(0)).tolist())
        twirled = [(m + m[::-1, ::-1]) / 2 for m in map(self.noise.readout, qubits)]
        errors = np.ravel(reduce(np.multiply.outer, [matrix[:, 0] for matrix in twirled]))
        calibration = self.rng.multinomial(shots, errors) / shots
        outcomes = np.arange(len(errors), dtype=np.uint64)

        groups = []
        for group in strings.group_qubit_wise_commuting():
            x, z = group.x[:, qubits], group.z[:, qubits]
            signs = sign_of(parity(pack((x | z)[:, ::-1])[:, None] & outcomes))
            shrunk = np.maximum(signs @ calibration, 1 / shots)
            weights = [
                [terms.get(label, 0.0) for label in group.to_labels()] for terms in observables
            ]
            bases = np.where(x.any(axis=0), 1 + z.any(axis=0), _Z).tolist()
            groups.append((bases, (weights / shrunk) @ signs))

        means, variances = np.zeros((2, len(observables), len(rows)))
        for batch, states, which in simulate(pub.circuit, rows, qubits, self.noise):
            for bases, values in groups:
                chances = probabilities(states, bases, twirled)[which]
                seen = self.rng.multinomial(shots, chances).T / shots
                means[:, batch] += values @ seen
                variances[:, batch] += (values**2 @ seen - (values @ seen) ** 2) / shots
        place = (
            np.arange(len(observables)).reshape(pub.observables.shape),
            np.arange(len(rows)).reshape(pub.parameter_values.shape),
        )
        evs, stds = np.asarray(means[place]), np.asarray(variances[place].clip(0) ** 0.5)
        metadata = {"target_precision": pub.precision, "shots": shots}
        return PubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata)


def _rows(pub: SamplerPub | EstimatorPub) -> Floats:
    values = pub.parameter_values
    return values.as_array(pub.circuit.parameters).reshape(values.size, values.num_parameters)
