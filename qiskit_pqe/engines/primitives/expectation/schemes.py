"""Ways to split operators into parts that one circuit reads, and the choice of the cheapest."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import xor
from typing import Protocol

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.bits import echelon, null_space, parity, set_bits, sign_of, unpack
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.circuits import readout
from qiskit_pqe.operators.factors import factorize
from qiskit_pqe.operators.grouping import sorted_insertion
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.pauli import PauliSum

logger = logging.getLogger(__name__)

#: Strings that cancel in the reference do so less well in a correlated state. Their variance is
#: taken as this share of the sum of their squares, until counts tell better.
_UNCANCELLED = 0.02
#: Routing about doubles a readout's gates. Lost fidelity counts twice in the variance, and as
#: often again for the bias that it brings.
_GATE_PENALTY = 8
#: The bases from which the gates of a typical readout are counted.
_SAMPLED_BASES = 8


class Basis(Protocol):
    """One part of the operators, and how to read it."""

    @property
    def angles(self) -> Floats:
        """The parameters of its readout circuit."""

    def values(self, outcomes: Masks) -> Floats:
        """Return what each outcome gives each operator, of shape ``(operators, outcomes)``."""

    def keeps(self, outcomes: Masks) -> np.ndarray:
        """Tell which outcomes have every known symmetry that this basis can see."""


class Scheme(Protocol):
    """Operators as constants plus parts.

    Attributes:
        name: For the log.
        constants: Of each operator.
        variances: Of each operator's part in each basis, in the reference state.
        mixed_variances: The same in a state of pure noise.
        bounds: For each basis, the most that its part can add to an operator.
        diagonal: The share of the reference's excitation energies that each basis sees.
        vanishing: Whether each basis has only strings that are zero in every determinant.
        shared: Whether all bases have one readout circuit.
    """

    name: str
    constants: Floats
    variances: Floats
    mixed_variances: Floats
    bounds: Floats
    diagonal: Floats
    vanishing: np.ndarray
    shared: bool

    def basis(self, index: int) -> Basis:
        """Return a basis."""

    def circuit(self, index: int) -> QuantumCircuit:
        """Return its readout circuit, without measurements."""

    def gates(self) -> float:
        """Return the two-qubit gates of a typical readout."""


@dataclass(frozen=True, eq=False)
class _Parities:
    """Operators that are sums of parities of the outcome."""

    angles: Floats
    masks: Masks
    coefficients: Floats
    checks: Masks
    expected: Masks
    counted: Reference | None

    def values(self, outcomes: Masks) -> Floats:
        return self.coefficients @ sign_of(parity(self.masks[:, None] & outcomes))

    def keeps(self, outcomes: Masks) -> np.ndarray:
        kept = (parity(outcomes[:, None] & self.checks) == self.expected).all(axis=1)
        if self.counted is not None:
            kept &= self.counted.conserves(self.counted.encoding.decode(outcomes))
        return kept


class PauliGroups:
    """Groups of Pauli strings that commute, on every qubit or as a whole."""

    def __init__(
        self, operators: Sequence[PauliSum], hamiltonian: Hamiltonian, *, qubit_wise: bool
    ) -> None:
        self.name, self.shared = "qubit-wise" if qubit_wise else "commuting", qubit_wise
        self._reference, self._symmetries = hamiltonian.reference, _symmetries(hamiltonian)
        self._num_qubits = self._reference.encoding.num_qubits
        self.constants = np.array([operator.constant for operator in operators])
        terms = np.concatenate([np.column_stack([o.x, o.z]) for o in operators])
        owners = np.repeat(np.arange(len(operators)), [len(o.x) for o in operators])
        values = np.concatenate([operator.coefficients for operator in operators])
        measured = terms.any(axis=1)
        self._strings, self._places = np.unique(terms[measured], axis=0, return_inverse=True)
        self._owners, self._values = owners[measured], values[measured]
        x, z = self._strings.T.copy()
        sizes = np.sqrt(np.bincount(self._places, self._values**2, len(x)))
        self._groups = sorted_insertion(x, z, sizes, qubit_wise=qubit_wise)
        self._built: dict[int, tuple[_Parities, QuantumCircuit]] = {}
        self._estimate(x[self._places], z[self._places], self._groups[self._places])

    def _estimate(self, x: Masks, z: Masks, groups: Indices) -> None:
        shape = (len(self.constants), int(groups.max(initial=-1)) + 1)
        cells = self._owners * shape[1] + groups

        def total(weights: np.ndarray, where: Indices = cells) -> Floats:
            return np.bincount(where, weights, shape[0] * shape[1]).reshape(shape).astype(float)

        # Strings with one X mask take the reference to one state, and their amplitudes add.
        amplitudes = self._values * sign_of(parity(z & np.uint64(self._reference.state)))
        pairs = np.column_stack([cells.astype(np.uint64), x])
        targets, which = np.unique(pairs, axis=0, return_inverse=True)
        squares = np.bincount(which, amplitudes, len(targets)) ** 2 * (targets[:, 1] > 0)
        flipping = total(squares, targets[:, 0].astype(np.int64))
        self.mixed_variances = total(self._values**2)
        steady = total(self._values**2 * (x == 0))
        shares = steady / np.maximum(steady.sum(axis=1, keepdims=True), 1e-300)
        # In an eigenstate, the diagonal part varies as much as the rest does in the reference.
        self.variances = flipping + shares * flipping.sum(axis=1, keepdims=True)
        self.variances += _UNCANCELLED * (self.mixed_variances - (1 - _UNCANCELLED) * steady)
        self.bounds, self.diagonal = total(abs(self._values)).max(axis=0), shares[0]
        self.vanishing = steady.sum(axis=0) == 0

    def basis(self, index: int) -> Basis:
        """Return a basis."""
        return self._build(index)[0]

    def circuit(self, index: int) -> QuantumCircuit:
        """Return its readout circuit."""
        return self._build(index)[1]

    def gates(self) -> float:
        """Return the mean two-qubit gates of the first bases, which take most shots."""
        first = range(min(len(self.bounds), _SAMPLED_BASES))
        return sum(self.circuit(k).num_nonlocal_gates() for k in first) / max(len(first), 1)

    @cached_property
    def _local(self) -> QuantumCircuit:
        return readout.local_readout(self._num_qubits)

    def _build(self, index: int) -> tuple[_Parities, QuantumCircuit]:
        if index in self._built:
            return self._built[index]
        members, symmetries = np.flatnonzero(self._groups == index), self._symmetries
        (x, z), count = self._strings[members].T, len(members)
        strings = readout.PauliTableau(np.append(x, 0 * symmetries), np.append(z, symmetries))
        if self.shared:
            angles, circuit = readout.local_angles(strings, count, self._num_qubits), self._local
        else:
            angles, circuit = (
                np.zeros(0),
                readout.clifford_readout(strings, count, self._num_qubits),
            )
        terms = np.flatnonzero(self._groups[self._places] == index)
        coefficients = np.zeros((len(self.constants), count))
        columns = np.searchsorted(members, self._places[terms])
        coefficients[self._owners[terms], columns] = self._values[terms]
        # XZ = -iY, and a real operator has an even number of Ys in each string.
        coefficients *= strings.signs[:count] * (1.0 - (np.bitwise_count(x & z) & 2))
        checks, expected = self._checks(strings.x[count:], x, z)
        counted = None if x.any() else self._reference
        basis = _Parities(angles, strings.z[:count], coefficients, checks, expected, counted)
        self._built[index] = basis, circuit
        return basis, circuit

    def _checks(self, flips: Masks, x: Masks, z: Masks) -> tuple[Masks, Masks]:
        """Return the products of symmetries that a readout leaves diagonal, and their parities."""
        width = len(self._symmetries)
        by_qubit = unpack(flips, self._num_qubits).T @ (
            np.uint64(1) << np.arange(width, dtype="u8")
        )
        products = np.array(
            [
                reduce(xor, self._symmetries[list(set_bits(choice))])
                for choice in null_space(by_qubit.astype(np.uint64), width)
            ],
            dtype=np.uint64,
        )
        strings = readout.PauliTableau(np.append(x, 0 * products), np.append(z, products))
        diagonalise = readout.local_angles if self.shared else readout.clifford_readout
        diagonalise(strings, len(x), self._num_qubits)
        odd = (strings.signs[len(x) :] < 0).astype(np.uint64)
        return strings.z[len(x) :], parity(products & np.uint64(self._reference.state)) ^ odd


def _symmetries(hamiltonian: Hamiltonian) -> Masks:
    """Return independent sets of qubits whose parity every state of a run has."""
    modes = np.array(hamiltonian.symmetries, dtype=np.uint64)
    qubits, _ = hamiltonian.reference.encoding.parity_readout(modes)
    return np.array(echelon(qubits.tolist()), dtype=np.uint64)


@dataclass(frozen=True, eq=False)
class _Occupations:
    """``Σ levels n``, or with a weight, ``½ weight (Σ levels n - mean)²``."""

    angles: Floats
    reference: Reference
    levels: Floats
    weight: float | None = None
    mean: float = 0.0

    def values(self, outcomes: Masks) -> Floats:
        filled = unpack(self.reference.encoding.decode(outcomes), len(self.levels))
        total = (filled @ self.levels - self.mean)[None]
        return total if self.weight is None else self.weight * total**2 / 2

    def keeps(self, outcomes: Masks) -> np.ndarray:
        return self.reference.conserves(self.reference.encoding.decode(outcomes))


class RotatedOrbitals:
    """The one-body part and the centred squares of :mod:`qiskit_pqe.operators.factors`."""

    name, shared = "rotated orbitals", True

    def __init__(self, hamiltonian: Hamiltonian, rotations: list[Rotation]) -> None:
        assert hamiltonian.integrals is not None
        self._reference, self._rotations = hamiltonian.reference, rotations
        determinant = np.array([self._reference.determinant], dtype=np.uint64)
        filled = unpack(determinant, self._reference.encoding.num_modes).reshape(2, -1) * 1.0
        self._factors = factors = factorize(hamiltonian.integrals, filled)
        matrices = np.concatenate([factors.one_body[None], factors.squared])
        self._levels, self._orbitals = np.linalg.eigh(matrices)
        self.constants = np.array([factors.constant])
        self.diagonal = np.eye(1, len(matrices))[0]
        self.vanishing = np.zeros(len(matrices), dtype=bool)

        # Wick's theorem, with X the block of L that excites and D the one that does not.
        excites = matrices * (1 - filled)[:, :, None] * filled[:, None, :]
        spread = np.einsum("kspq,kspq->k", excites, excites)
        doubles = 2 * (spread**2 - ((excites @ excites.swapaxes(2, 3)) ** 2).sum(axis=(1, 2, 3)))
        moved = (
            (matrices @ excites - excites @ matrices) * (1 - filled)[:, :, None] * filled[:, None]
        )
        scales = np.append(0.0, factors.weights**2 / 4)
        variances = scales * (doubles + (moved**2).sum(axis=(1, 2, 3)))
        noise = self._levels.var(axis=2).sum(axis=1) * filled.shape[1] / 4
        mixed = np.append(noise[0], 2 * scales[1:] * noise[1:] ** 2)
        variances += _UNCANCELLED * scales * noise**2
        # In an eigenstate, the Fock operator varies as much as the rest does in the reference.
        variances[0] = spread[0] + variances.sum()
        self.variances, self.mixed_variances = variances[None], mixed[None]
        reach = abs(self._levels).sum(axis=(1, 2))
        self.bounds = np.append(reach[0], abs(factors.weights) * reach[1:] ** 2 / 2)
        self._built: dict[int, Basis] = {}

    def basis(self, index: int) -> Basis:
        """Return the one-body part for index 0, and a square for the others."""
        if index not in self._built:
            factors, angles = self._factors, readout.orbital_angles(self._orbitals[index])
            square = (factors.weights[index - 1], factors.means[index - 1]) if index else ()
            levels = self._levels[index].ravel()
            self._built[index] = _Occupations(angles, self._reference, levels, *square)
        return self._built[index]

    def circuit(self, index: int) -> QuantumCircuit:
        """Return the one readout circuit."""
        return readout.orbital_readout(self._rotations, self._reference.encoding.num_qubits)

    def gates(self) -> float:
        """Return two for each rotation, which is right for Jordan-Wigner."""
        return 2 * len(self._rotations)


def all_schemes(hamiltonian: Hamiltonian, operators: Sequence[PauliSum] | None) -> list[Scheme]:
    """Return the schemes that suit some operators, or the Hamiltonian, the simplest first."""
    measured = [hamiltonian.pauli] if operators is None else operators
    schemes: list[Scheme] = [
        PauliGroups(measured, hamiltonian, qubit_wise=qubit_wise) for qubit_wise in (True, False)
    ]
    if operators is None and hamiltonian.integrals is not None:
        rotations = readout.givens_rotations(hamiltonian.reference.encoding)
        schemes += [RotatedOrbitals(hamiltonian, rotations)] if rotations else []
    return schemes


def cheapest_scheme(
    hamiltonian: Hamiltonian, operators: Sequence[PauliSum] | None, gate_error: float
) -> Scheme:
    """Return the scheme that needs the fewest shots.

    With shots in proportion to each basis's standard deviation σ, that number goes as ``(Σ σ)²``.
    """

    def log_shots(scheme: Scheme) -> float:
        loss = gate_error * scheme.gates() if gate_error else 0.0
        variances = scheme.variances + min(loss, 1.0) * scheme.mixed_variances
        shots = np.sqrt(variances.sum(axis=0)).sum() ** 2
        # Rounded, so that a tie goes to the simpler circuit.
        return round(float(np.log(shots + 1e-300)) + _GATE_PENALTY * loss, 6)

    best = min(all_schemes(hamiltonian, operators), key=log_shots)
    logger.info("Measuring in %d bases: %s", len(best.bounds), best.name)
    return best
