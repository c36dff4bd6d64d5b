"""A growing set of determinants, with the Hamiltonian in it as a sparse matrix."""

from functools import partial

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.ci.slater_condon import Elements
from qiskit_pqe.engines.sparse.connections import Block, new_blocks, sum_over
from qiskit_pqe.engines.sparse.determinants import (
    Determinants,
    in_parallel,
    index_of,
    kernel,
    lowest_orbital,
)

#: The bytes for each determinant besides its elements: its index, vectors, rotations and operator,
#: and the arrays with which the set is extended.
_BYTES_PER_DETERMINANT = 1000
#: A product is summed in at most this many parts, which is the most threads that it can use.
_MAX_PARTS = 16
#: Each part has a vector of its own, so it should have this many elements for each determinant.
_PART_DENSITY = 24


class Subspace:
    """Determinants in the order in which they were added, and ``H`` among them.

    Args:
        elements: The Hamiltonian.
        symmetries: Sets of α and β orbitals, in each of which all determinants have equal parity.
        max_bytes: The memory that the set may take.

    Attributes:
        index: The determinants.
        diagonal: Their energies.
        blocks: The elements of ``H`` off the diagonal, one of each symmetric pair.
    """

    def __init__(self, elements: Elements, symmetries: Determinants, max_bytes: float) -> None:
        self.elements, self.symmetries, self.max_bytes = elements, symmetries, max_bytes
        self.index = index_of(np.zeros((0, 2), np.int64))
        self.blocks: list[Block] = []
        self.diagonal = np.zeros(0)

    def __len__(self) -> int:
        return len(self.index.determinants)

    @property
    def num_elements(self) -> int:
        """The number of stored elements."""
        return sum(len(block.values) for block in self.blocks)

    @property
    def num_bytes(self) -> int:
        """About the memory that the set takes, with all that grows in proportion to it."""
        return _BYTES_PER_DETERMINANT * len(self) + sum(map(_bytes_of, self.blocks))

    def extend(self, determinants: Determinants) -> None:
        """Add those of some determinants that are new, and their elements.

        Raises:
            MemoryError: They do not fit. The set is then as it was.
        """
        index = index_of(np.concatenate([self.index.determinants, determinants]))
        new = index.determinants[len(self) :]
        if not len(new):
            return
        room = self.max_bytes - self.num_bytes - _BYTES_PER_DETERMINANT * len(new)
        if room < 0:
            raise MemoryError
        blocks = []
        for block in new_blocks(index.determinants, len(self), self.elements, self.symmetries):
            blocks.append(block)
            if (room := room - _bytes_of(block)) < 0:
                raise MemoryError
        self.diagonal = np.append(self.diagonal, diagonal(self.elements, new))
        self.index, self.blocks = index, self.blocks + blocks

    def multiply(self, vector: Floats) -> Floats:
        """Return ``H @ vector`` within the set, as a new array."""

        def part(blocks: list[Block]) -> Floats:
            # Side by side, a coefficient and its sum are fetched from memory together.
            both = np.zeros((len(vector), 2))
            both[:, 0] = vector
            for block in blocks:
                _add_product(block, both)
            return both[:, 1]

        count = int(np.clip(self.num_elements // (_PART_DENSITY * len(self)), 1, _MAX_PARTS))
        count = 1 << count.bit_length() - 1
        product = self.diagonal * vector
        for addend in in_parallel(partial(part, self.blocks[k::count]) for k in range(count)):
            product += addend
        return product


def _bytes_of(block: Block) -> int:
    return sum(array.nbytes for array in block)


@kernel
def _add_product(block: Block, both: Floats) -> None:
    """Add the block and its mirror image, times ``both[:, 0]``, to ``both[:, 1]``."""
    rows, starts, columns, values = block
    for k in range(len(rows)):
        coefficient, total = both[rows[k], 0], 0.0
        for m in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            column, value = columns[m], values[m]
            total += value * both[column, 0]
            both[column, 1] += value * coefficient
        both[rows[k], 1] += total


def diagonal(elements: Elements, determinants: Determinants) -> Floats:
    """Return ``<Φ|H|Φ>`` for each determinant. It is fastest if equal α strings are together."""
    levels = np.einsum("spp->sp", elements.one_body).copy()
    pairs = np.einsum("stppq->stpq", elements.fields).copy()
    energies = np.empty(len(determinants))
    _diagonal(levels, pairs, determinants, levels[1].copy(), energies)
    return elements.constant + energies


@kernel
def _diagonal(
    levels: Floats, pairs: Floats, determinants: Determinants, beta_levels: Floats, energies: Floats
) -> None:
    alpha_pairs, beta_pairs, alpha_energy = pairs[0, 0], pairs[1, 1], 0.0
    for k in range(len(determinants)):
        alpha = determinants[k, 0]
        if k == 0 or alpha != determinants[k - 1, 0]:
            alpha_energy = _string_energy(levels[0], alpha_pairs, alpha)
            for p in range(len(beta_levels)):
                beta_levels[p] = levels[1, p] + sum_over(pairs[1, 0, p], alpha)
        energies[k] = alpha_energy + _string_energy(beta_levels, beta_pairs, determinants[k, 1])


@kernel
def _string_energy(levels: Floats, pairs: Floats, string: int) -> float:
    energy = 0.0
    while string:
        p = np.uint64(lowest_orbital(string))
        string &= string - 1
        energy += levels[p]
        others = string
        while others:
            energy += pairs[p, np.uint64(lowest_orbital(others))]
            others &= others - 1
    return energy
