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
from qiskit_pqe.fake_devices.density import Experiment, probabilities, simulate
from qiskit_pqe.fake_devices.noise import DeviceNoise
from qiskit_pqe.fake_devices.schedule import qubits_in_use
from qiskit_pqe.pubs import Finished, shots_for

#: The shots that Runtime takes by default.
_SHOTS = 4096
#: Beyond this many shots in a batch, its rows share one shuffle. Shuffling each on its own would
#: take most of the time.
_SHUFFLED_APART = 200_000
#: The position of Z among I, X, Y and Z.
_Z = 3


class _Rehearsal:
    """What the two primitives share.

    Attributes:
        backend: The device, or a fake one.
        seed: As given.
        rng: Draws the shots.
        noise: May be replaced between jobs.
        twirling: Whether two-qubit gates are twirled, as by Runtime's ``twirling.enable_gates``.
            The average over all twirls is simulated.
    """

    twirling = False

    def __init__(
        self, backend: BackendV2, *, seed: int | None = None, noise: DeviceNoise | None = None
    ) -> None:
        self.backend, self.seed, self.rng = backend, seed, np.random.default_rng(seed)
        self.noise = noise or DeviceNoise(backend)

    @property
    def _gate_noise(self) -> DeviceNoise:
        return self.noise.twirled if self.twirling else self.noise


class RehearsalSampler(_Rehearsal, BaseSamplerV2):
    """A sampler that simulates a device, to rehearse a run before paying for it.

    It takes circuits in the device's instructions, as Runtime's ``SamplerV2`` does. Each gate is
    followed by the depolarising and relaxation errors that Aer derives from the calibration,
    qubits relax while they wait for their next gate, and each measured bit may flip. Only the
    qubits in use are simulated, at most 12, so the size of the device does not matter.

    The counts at different parameter values are independent. In a large pub, the order of their
    shots is not.

    Args:
        backend: The device whose calibration gives the noise, such as ``FakeBoston()``. No job
            is sent to it.
        seed: Seeds the shots, so that a run can be repeated.
        noise: Another noise model than that of the backend's calibration.
    """

    def run(self, pubs: Iterable[object], *, shots: int | None = None) -> Finished:
        """Sample circuits whose measurements come after all gates on their qubits.

        Args:
            pubs: Circuits, or tuples of a circuit, its parameter values and optionally its shots.
            shots: The shots for each pub that names none. The default is 4096.

        Returns:
            A job that has finished already.

        Raises:
            ValueError: A circuit has a gate that the device lacks, or uses too many qubits.
        """
        coerced = [SamplerPub.coerce(pub, shots or _SHOTS) for pub in pubs]
        experiments = [Experiment(p.circuit, _rows(p), qubits_in_use(p.circuit)) for p in coerced]
        # The outcome of each shot of each row.
        drawn = [np.empty((pub.size, pub.shots), dtype=np.uint16) for pub in coerced]
        for position, batch, states, which in simulate(experiments, self._gate_noise):
            qubits = experiments[position].qubits
            readouts = [self.noise.readout(qubit) for qubit in qubits]
            chances = probabilities(states, [_Z] * len(qubits), readouts)[which]
            drawn[position][batch] = self._draw(chances, coerced[position].shots)
        results = map(self._result, coerced, (e.qubits for e in experiments), drawn)
        return Finished(PrimitiveResult(list(results)))

    def _draw(self, chances: Floats, shots: int) -> np.ndarray:
        """Return outcomes in shape ``(rows, shots)``, given their chances in each row."""
        counts = self.rng.multinomial(shots, chances)
        outcomes = np.tile(np.arange(chances.shape[1], dtype=np.uint16), len(counts))
        ordered = np.repeat(outcomes, counts.ravel()).reshape(len(counts), -1)
        if ordered.size <= _SHUFFLED_APART:
            return self.rng.permuted(ordered, axis=1)
        return ordered.take(self.rng.permutation(shots), axis=1)

    def _result(self, pub: SamplerPub, qubits: list[int], shots: np.ndarray) -> SamplerPubResult:
        circuit, outcomes = pub.circuit, np.arange(1 << len(qubits), dtype=np.uint16)
        # For each classical bit, its value in each outcome.
        bits = {
            gate.clbits[0]: outcomes >> qubits[::-1].index(circuit.find_bit(gate.qubits[0]).index)
            & 1
            for gate in circuit.data
            if gate.name == "measure"
        }
        data = {}
        for register in circuit.cregs:
            table = np.array([bits.get(bit, 0 * outcomes) for bit in register], dtype=bool).T
            packed = BitArray.from_bool_array(table, order="little").array.take(shots, axis=0)
            data[register.name] = BitArray(packed.reshape(*pub.shape, pub.shots, -1), register.size)
        return SamplerPubResult(DataBin(**data, shape=pub.shape), {"shots": pub.shots})


class RehearsalEstimator(_Rehearsal, BaseEstimatorV2):
    """An estimator that simulates a device, to rehearse a run before paying for it.

    It has the noise and the limits of :class:`RehearsalSampler`, and estimates as Runtime does at
    its default resilience level, 1, which mitigates readout errors but not those of gates.

    Each group of Pauli strings that commute on every qubit gets ``1 / precision²`` shots. The
    readout is twirled, so that its errors only shrink the mean of a string ``P`` by a factor
    ``λP``. A calibration with as many shots measures that factor, and the estimate is ``<P> / λP``
    (van den Berg, Minev and Temme, Phys. Rev. A 105, 032620). The gates that change the basis have
    no noise.

    Args:
        backend: The device whose calibration gives the noise, such as ``FakeBoston()``. No job
            is sent to it.
        seed: Seeds the shots, so that a run can be repeated.
        noise: Another noise model than that of the backend's calibration.
    """

    default_precision = _SHOTS**-0.5

    def run(self, pubs: Iterable[object], *, precision: float | None = None) -> Finished:
        """Estimate the expectation values of Pauli observables.

        Args:
            pubs: Tuples of a circuit, its observables, and optionally its parameter values and
                precision.
            precision: The standard error to aim for in one Pauli string, for each pub that names
                none. The default is 1/64, which takes 4096 shots.

        Returns:
            A job that has finished already.

        Raises:
            ValueError: The precision is 0, or a circuit has a gate that the device lacks or uses
                too many qubits.
        """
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

        # For each group: its bases, and the mitigated value of each observable at each outcome.
        groups = []
        for group in strings.group_qubit_wise_commuting():
            x, z = group.x[:, qubits], group.z[:, qubits]
            signs = sign_of(parity(pack((x | z)[:, ::-1])[:, None] & outcomes))
            readout_factors = np.maximum(signs @ calibration, 1 / shots)
            weights = [
                [terms.get(label, 0.0) for label in group.to_labels()] for terms in observables
            ]
            bases = np.where(x.any(axis=0), 1 + z.any(axis=0), _Z).tolist()
            groups.append((bases, (weights / readout_factors) @ signs))

        means, variances = np.zeros((2, len(observables), len(rows)))
        experiment = Experiment(pub.circuit, rows, qubits)
        for _, batch, states, which in simulate([experiment], self._gate_noise):
            for bases, values in groups:
                chances = probabilities(states, bases, twirled)[which]
                frequencies = self.rng.multinomial(shots, chances).T / shots
                means[:, batch] += values @ frequencies
                variances[:, batch] += (
                    values**2 @ frequencies - (values @ frequencies) ** 2
                ) / shots
        place = (
            np.arange(len(observables)).reshape(pub.observables.shape),
            np.arange(len(rows)).reshape(pub.parameter_values.shape),
        )
        evs, stds = np.asarray(means[place]), np.asarray(variances[place].clip(0) ** 0.5)
        metadata = {"target_precision": pub.precision, "shots": shots}
        return PubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata)


def _rows(pub: SamplerPub | EstimatorPub) -> Floats:
    """Return the parameter values of a pub, with shape ``(rows, parameters)``."""
    values = pub.parameter_values
    return values.as_array(pub.circuit.parameters).reshape(values.size, values.num_parameters)
