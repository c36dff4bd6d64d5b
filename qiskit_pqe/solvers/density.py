"""The wave function and density matrices of a result, worked out or measured when asked for."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from qiskit_pqe.ansatz.bits import null_space, parity, to_mask
from qiskit_pqe.ansatz.excitations import Excitation, flip_masks
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.densities import density_matrices, spin_sum
from qiskit_pqe.engines.dense import strings, wavefunction
from qiskit_pqe.engines.protocol import Truncation
from qiskit_pqe.operators.fermionic import FermionSum
from qiskit_pqe.operators.mapping import map_fermionic
from qiskit_pqe.operators.observables import Observable
from qiskit_pqe.updates.equations import Halt

logger = logging.getLogger(__name__)

#: Measures observables in the final state, and returns each value with its standard error.
Observer = Callable[[Sequence[Observable]], list[tuple[float, float]]]
#: The modes that an operator fills and those that it empties, both ascending.
_Element = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(eq=False)
class Densities:
    """The source of a result's density matrices.

    Attributes:
        reference: The state that the ansatz acts on.
        amplitudes: The amplitude of each excitation, in the order in which they act.
        on_primitives: Whether the run's answer was measured.
        observe: Measures on the run's primitive, as long as this object stays in its process.
        measured: The spin blocks that were measured, by rank.
        truncation: What the sparse simulator selected, if it made the run.
        errors: By rank, the largest standard error of a measured element, summed over spin.
    """

    reference: Reference
    amplitudes: dict[Excitation, float]
    on_primitives: bool
    observe: Observer | None = None
    measured: dict[int, Floats] = field(default_factory=dict)
    truncation: Truncation | None = None
    errors: dict[int, float] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        # An engine holds a primitive, with its connection and its jobs.
        return vars(self) | {"observe": None}

    def ci_vector(self) -> Floats:
        """Simulate the state."""
        return wavefunction.ci_vector(*self._state())

    def blocks(self, rank: int, simulate: bool) -> Floats:
        """Return the spin blocks of the density matrix of rank 1 or 2, as a new array."""
        reference = self._state()[0]
        if self.on_primitives and not simulate:
            if rank not in self.measured:
                self.measured[rank], stds = self._measure(rank)
                # The spins are read from the same shots, so their errors may add in full.
                self.errors[rank] = error = float(spin_sum(stds).max())
                logger.info("Measured rdm%d, with standard errors of up to %.2g", rank, error)
            return self.measured[rank].copy()
        if self.truncation is not None:
            return self._sparse_blocks[rank - 1].copy()
        if rank == 1 and reference.generators in strings.GENERATORS:
            return wavefunction.one_body_density(*self._state())
        shape = (reference.num_orbitals, reference.num_particles)
        return density_matrices(self.ci_vector(), *shape, rank)

    @cached_property
    def _sparse_blocks(self) -> tuple[Floats, Floats]:
        # Imported only now, so that other runs do not wait for it.
        from qiskit_pqe.engines.sparse.wavefunction import simulated_densities

        assert self.truncation is not None
        return simulated_densities(*self._state(), self.truncation)

    def _state(self) -> tuple[Reference, list[Excitation], Floats]:
        if not self.reference.shells:
            raise ValueError(
                "This result has no orbitals: it is of spins or vibrations, or of a circuit whose "
                "mapper could not be told. Use aux_operators, or for electrons pass the ansatz "
                "as DUCC or UCC built it."
            )
        return self.reference, list(self.amplitudes), np.array([*self.amplitudes.values()], float)

    def _measure(self, rank: int) -> tuple[Floats, Floats]:
        """Return the spin blocks and their standard errors.

        Only the elements that symmetry leaves independent and other than zero are measured.
        """
        if self.observe is None:
            raise ValueError(
                f"This result came from primitives, and was saved or copied before rdm{rank}() "
                f"was measured. Run again with initial_point=result, or call "
                f"rdm{rank}(simulate=True) to simulate the state of its amplitudes."
            )
        size, encoding = self.reference.num_orbitals, self.reference.encoding
        symmetries = null_space(flip_masks(self.amplitudes), 2 * size)
        elements = [
            (filled, emptied)
            for filled, emptied in _elements(size, rank)
            if not any(parity((to_mask(filled) ^ to_mask(emptied)) & mask) for mask in symmetries)
        ]
        observables = [
            map_fermionic(_operator(*element, 2 * size), encoding, "A density", real_part=True)
            for element in elements
        ]
        try:
            values = self.observe(observables)
        except Halt as halt:
            raise ValueError(
                f"rdm{rank}() was not measured. {halt.note or 'The budget of the run is spent.'} "
                "Run again with initial_point=result and a larger budget."
            ) from None
        blocks, stds = np.zeros((2, rank + 1) + (size,) * 2 * rank)
        for element, (value, std) in zip(elements, values, strict=True):
            for left, right in (element, element[::-1]):
                _enter(blocks, left, right, value)
                _enter(stds, left, right, std)
        return blocks, np.abs(stds)


def _elements(size: int, rank: int) -> Iterator[_Element]:
    """Yield the elements that conserve spin, one of each pair that a real state makes equal."""
    for count in range(rank + 1):
        alpha, beta = (
            combinations(range(size), rank - count),
            combinations(range(size, 2 * size), count),
        )
        yield from combinations_with_replacement([a + b for a, b in product(alpha, beta)], 2)


def _operator(filled: tuple[int, ...], emptied: tuple[int, ...], num_modes: int) -> FermionSum:
    """Return ``a†p a†r as aq`` for the modes ``(p, r)`` and ``(q, s)``, or ``a†p aq``."""
    ladders = [("+", mode) for mode in filled] + [("-", mode) for mode in reversed(emptied)]
    return FermionSum(num_modes, [(ladders, 1.0)])


def _enter(blocks: Floats, filled: tuple[int, ...], emptied: tuple[int, ...], value: float) -> None:
    """Write an element, and those that exchanging two electrons of one spin makes of it."""
    size = blocks.shape[-1]
    count = sum(mode >= size for mode in filled)
    left, right = ([mode % size for mode in modes] for modes in (filled, emptied))
    directions = (1, -1) if len(filled) == 2 and count != 1 else (1,)
    for first, second in product(directions, repeat=2):
        index = np.column_stack([left[::first], right[::second]]).ravel()
        blocks[(count, *index)] = first * second * value
