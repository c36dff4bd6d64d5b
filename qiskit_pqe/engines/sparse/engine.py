"""Residuals from ``U†HU|Φ0>`` in a selected set of determinants, which grows as it needs to."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.excitations import excitation_signs
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.ci.slater_condon import elements_of
from qiskit_pqe.circuits.ducc import without_idle
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, Diagnostic, Remedy
from qiskit_pqe.engines.dense.limits import memory_limit
from qiskit_pqe.engines.dense.pauli_space import QubitBasis
from qiskit_pqe.engines.protocol import Excitations, Truncation, Weights
from qiskit_pqe.engines.sparse import heat_bath
from qiskit_pqe.engines.sparse.density import density_matrices, spin_square
from qiskit_pqe.engines.sparse.determinants import Determinants, find_all, join, split
from qiskit_pqe.engines.sparse.outside import outside_residuals
from qiskit_pqe.engines.sparse.rotations import Rotations, find_rotations, rotate
from qiskit_pqe.engines.sparse.subspace import Subspace
from qiskit_pqe.engines.sparse.truncation import extrapolate, reached
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable, OneBody, SpinSquare, to_pauli
from qiskit_pqe.updates.equations import Evaluation, Halt

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Tuning:
    """The tuned numbers of the sparse simulator. ``benchmarks/sparse.py`` shows what they achieve.

    Attributes:
        first_threshold: Where the threshold starts.
        tightening: The least and the most that it is divided by at a time. The uncertainty falls
            about in proportion to it.
        loosening: What it is multiplied by when the ansatz changes.
        last_threshold: It ends here, where the weight lost is a rounding error.
        aim: The share of the accuracy that a tightening aims for, so that it is likely the last.
        drift: This share of what the last growth of the set changed the extrapolated energy by
            is added to its uncertainty. Subsets do not show that the amplitudes are still moving,
            which in a stretched H10 chain doubled the error.
        min_size: A smaller set is enlarged whatever its uncertainty. That takes a fraction of a
            second, and an extrapolation from a few determinants is erratic.
    """

    first_threshold: float = 3e-4
    tightening: tuple[float, float] = (1.3, 4.0)
    loosening: float = 1.5
    last_threshold: float = 1e-10
    aim: float = 0.8
    drift: float = 0.15
    min_size: int = 10_000


TUNING = _Tuning()


class _Compiled(NamedTuple):
    """An ansatz in the set as it stands, with the position and sign of each operator's residual."""

    excitations: Excitations
    size: int
    rotations: Rotations
    positions: Indices
    signs: Floats


class _Point(NamedTuple):
    """An evaluation, with ``U|Φ0>`` and ``U†HU|Φ0>``."""

    compiled: _Compiled
    amplitudes: Floats
    state: Floats
    column: Floats


class SparseEngine:
    """Answers both questions of the engine protocol in a selected set of determinants.

    The set always holds the reference and the determinant of each operator. Between two calls of
    :meth:`refine` it gains no others, so the equations of one ansatz stay the same while they are
    being solved.

    Args:
        hamiltonian: The problem, which must have integrals and fermionic generators.
        accuracy: The uncertainty of the energy at which the set is large enough. With 0,
            the threshold is zero, and the set grows until no rotation leaves it.
        resolution: The smallest residual that :meth:`weights` should see.

    Attributes:
        threshold: The least that a rotation must bring to a determinant for it to be selected.
        is_full: Whether memory has ended the growth of the set.
    """

    def __init__(self, hamiltonian: Hamiltonian, accuracy: float, resolution: float = 0.0) -> None:
        assert hamiltonian.integrals is not None
        self._hamiltonian, self._reference = hamiltonian, hamiltonian.reference
        self._accuracy, self._resolution = accuracy, resolution
        symmetries = self._split(hamiltonian.symmetries)
        self.space = Subspace(elements_of(hamiltonian.integrals), symmetries, memory_limit())
        self.space.extend(self._split([self._reference.determinant]))
        self.threshold, self.is_full = TUNING.first_threshold if accuracy else 0.0, False
        # The threshold that the accuracy calls for, and the ansatz that it was last applied to.
        self._needed = self.threshold
        self._selected_for: Excitations | None = None
        self._compiled: _Compiled | None = None
        self._latest: _Point | None = None
        self._estimate: tuple[_Point, Truncation] | None = None
        self._drift = 0.0

    def evaluate(
        self, excitations: Excitations, amplitudes: Floats, precision: float | None = None
    ) -> Evaluation:
        """Return the variational energy and the residual of each excitation."""
        compiled, _, _, column = self._point(excitations, amplitudes)
        residuals = compiled.signs * column[compiled.positions]
        return Evaluation(amplitudes, float(column[0]), residuals, 0.0, np.zeros(len(residuals)))

    def gaps(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        indices: Indices,
        precision: float | None = None,
    ) -> Floats:
        """Return ``Eμ - E0``, at one product with the Hamiltonian each."""
        compiled, _, _, column = self._point(excitations, amplitudes)
        states = (self._state(compiled, amplitudes, k) for k in compiled.positions[indices])
        return np.array([np.sum(s * self.space.multiply(s)) for s in states]) - column[0]

    def observe(
        self, excitations: Excitations, amplitudes: Floats, observables: Sequence[Observable | None]
    ) -> list[tuple[float, float]]:
        """Return the extrapolated energy with its uncertainty, and other values in the set."""
        state, size = self._point(excitations, amplitudes).state, self._reference.num_orbitals
        determinants, encoding = self.space.index.determinants, self._reference.encoding
        densities = cache(lambda: density_matrices(determinants, self.space.blocks, state, size))
        basis = cache(lambda: QubitBasis(join(determinants, size), encoding))

        def value(observable: Observable | None) -> tuple[float, float]:
            if observable is None:
                truncation = self.truncation(excitations, amplitudes)
                return truncation.energy, truncation.uncertainty
            if isinstance(observable, OneBody):
                return float(np.sum(densities()[0] * observable.matrices)), 0.0
            if isinstance(observable, SpinSquare):
                return spin_square(*densities(), observable.overlap), 0.0
            return float(
                np.sum(state * basis().multiply(to_pauli(observable, encoding), state))
            ), 0.0

        return list(map(value, observables))

    def runnable(self, ansatz: Ansatz, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the circuit less its idle operators. Nothing needs its gates spelt out."""
        return without_idle(ansatz, circuit)

    def weights(self, excitations: Excitations, amplitudes: Floats) -> Weights:
        """Return the squared residuals in the set, and the largest of those outside it."""
        compiled, _, state, column = self._point(excitations, amplitudes)
        size, members = self._reference.num_orbitals, self.space.index.determinants
        gaps = -self._hamiltonian.denominators(join(members[compiled.positions], size))
        others, squares = outside_residuals(
            self._terms, compiled.rotations, gaps * amplitudes, members, state, self._resolution
        )
        determinants = join(np.concatenate([members[1:], others]), size)
        values = np.concatenate([column[1:] ** 2, squares])
        present = (values > 0) & self._hamiltonian.allows(determinants)
        return Weights(determinants[present], values[present])

    def truncation(self, excitations: Excitations, amplitudes: Floats) -> Truncation:
        """Extrapolate the energy at these amplitudes to that of the whole circuit."""
        point = self._point(excitations, amplitudes)
        if self._estimate is None or self._estimate[0] is not point:
            fixed = np.zeros(len(self.space), bool)
            fixed[0] = fixed[point.compiled.positions] = True
            found = extrapolate(
                self.space,
                point.compiled.rotations,
                amplitudes,
                energy=float(point.column[0]),
                fixed=fixed,
                threshold=self.threshold,
            )
            if self._estimate is not None and self._estimate[0].compiled is not point.compiled:
                before, earlier = self._estimate
                same = before.compiled.excitations is excitations
                self._drift = same * abs(found.energy - earlier.energy)
            if found.lost_weight:
                found = replace(found, uncertainty=found.uncertainty + TUNING.drift * self._drift)
            self._estimate = point, found
            logger.info("%s", found)
        return self._estimate[1]

    def refine(self, excitations: Excitations, amplitudes: Floats) -> bool:
        """Enlarge the set if the energy at these amplitudes is too uncertain. Tell if it grew."""
        if self._selected_for is not excitations:
            # New operators reach new determinants, and may not need a threshold as tight.
            self._selected_for = excitations
            self._needed = min(TUNING.loosening * self._needed, TUNING.first_threshold)
            if self._select(excitations, amplitudes, self._needed):
                return True
        if not self.threshold:
            return self._select(excitations, amplitudes, 0.0)
        least, most = TUNING.tightening
        found = self.truncation(excitations, amplitudes)
        if is_uncertain := found.uncertainty > self._accuracy:
            factor = found.uncertainty / max(TUNING.aim * self._accuracy, found.uncertainty / most)
        elif found.lost_weight and len(self.space) < TUNING.min_size:
            factor = min(TUNING.min_size / len(self.space), most)
        else:
            return False
        while self.threshold > TUNING.last_threshold and not self.is_full:
            grew = self._select(excitations, amplitudes, self.threshold / max(factor, least))
            self._needed = self.threshold if is_uncertain else self._needed
            if grew:
                return True
            factor = most
        return False

    def _select(self, excitations: Excitations, amplitudes: Floats, threshold: float) -> bool:
        """Add the determinants that pass a threshold, or else as many as fit. Tell if any did."""
        rotations, size = self._compile(excitations).rotations, len(self.space)
        while not self.is_full:
            try:
                members = self.space.index.determinants
                self.space.extend(reached(members, rotations, amplitudes, threshold))
            except MemoryError:
                threshold = float(np.sqrt(max(threshold, TUNING.last_threshold) * self.threshold))
                self.is_full = threshold * TUNING.tightening[0] ** 0.5 >= self.threshold
            else:
                self.threshold = threshold
                break
        return len(self.space) > size

    @cached_property
    def _terms(self) -> heat_bath.Terms:
        return heat_bath.hamiltonian_terms(self.space.elements, self.space.index.determinants[0])

    def _split(self, masks: np.ndarray | Sequence[int]) -> Determinants:
        return split(masks, self._reference.num_orbitals)

    def _compile(self, excitations: Excitations) -> _Compiled:
        known = self._compiled
        if known is not None and known.excitations is excitations and known.size == len(self.space):
            return known
        masks, reference = self._reference.excited(excitations), self._reference.determinant
        own, flips = self._split(masks), masks ^ np.uint64(reference)
        try:
            self.space.extend(own)
        except MemoryError:
            text = (
                f"The sparse simulator may use {self.space.max_bytes / 2**30:,.1f} GiB of memory, "
                f"which is too little for an ansatz of {len(excitations):,} operators."
            )
            remedies = Remedy("use a machine with more memory"), SHRINK_ACTIVE_SPACE
            diagnostic = Diagnostic("out_of_memory", text, remedies)
            if self._selected_for is None:  # There is no earlier answer to return.
                raise diagnostic.error(ValueError) from None
            raise Halt("out_of_memory", diagnostic) from None
        rotations = find_rotations(self.space.index, self._split(flips), self.space.symmetries)
        positions, signs = find_all(self.space.index, own), excitation_signs(flips, reference)
        self._compiled = _Compiled(excitations, len(self.space), rotations, positions, signs)
        return self._compiled

    def _state(self, compiled: _Compiled, amplitudes: Floats, position: int) -> Floats:
        state = np.zeros(compiled.size)
        state[position] = 1.0
        rotate(compiled.rotations, amplitudes, state, False)
        return state

    def _point(self, excitations: Excitations, amplitudes: Floats) -> _Point:
        """Evaluate at some amplitudes. The last point is kept, as it is asked for again."""
        compiled, latest = self._compile(excitations), self._latest
        if latest and latest.compiled is compiled and np.array_equal(latest.amplitudes, amplitudes):
            return latest
        amplitudes = np.array(amplitudes, float)
        state = self._state(compiled, amplitudes, 0)
        column = self.space.multiply(state)
        rotate(compiled.rotations, amplitudes, column, True)
        self._latest = _Point(compiled, amplitudes, state, column)
        return self._latest
