"""The memory estimate against what the string simulator allocates."""

import os
import tracemalloc
from math import comb

import numpy as np
import pytest

from qiskit_pqe.ansatz.bits import parity, to_mask
from qiskit_pqe.ansatz.excitations import fermion_pool
from qiskit_pqe.engines.dense.space import basis_vector
from qiskit_pqe.engines.dense.strings import StringSpace, required_bytes
from tests.engines.dense.test_strings import random_integrals


def peak_bytes(n, reference, symmetries):
    integrals = random_integrals(n, np.random.default_rng(0))
    excitations = [
        (i, a)
        for i, a in fermion_pool(reference, n, [1, 2])
        if not any(parity(to_mask(i + a) & mask) for mask in symmetries)
    ]
    tracemalloc.start()
    try:
        space = StringSpace(integrals, reference, symmetries)
        program = space.compile(excitations)
        state = basis_vector(space, reference)
        space.rotate(state, program, np.ones(len(excitations)), False)
        vectors = [state, space.multiply(state)]
        space.spin_square(vectors[0])
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("n", "alpha", "beta", "irreps"),
    [(10, 5, 5, []), (12, 6, 5, [0xAAA, 0xCCC, 0x0F0]), (14, 7, 0, [0x2AAA]), (24, 2, 2, [])],
)
@pytest.mark.parametrize("cores", [1, 4])
def test_estimate_is_close_to_the_peak(monkeypatch, cores, n, alpha, beta, irreps):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(cores))
    peak_bytes(2, 0b0101, [])  # Compiling the kernels takes memory too.
    reference = to_mask([*range(alpha), *range(n, n + beta)])
    sector = n, reference, [mask | mask << n for mask in irreps]
    assert 0.9 <= required_bytes(*sector) / peak_bytes(*sector) <= 1.5


@pytest.mark.parametrize("num_masks", [0, 1, 3])
def test_estimates_a_sector_too_large_to_list(num_masks):
    masks = [0xAAAAAAAA_AAAAAAAA, 0xCCCCCCCC_CCCCCCCC, 0xF0F0F0F0_F0F0F0F0][:num_masks]
    expected = 3 * 8 * comb(32, 16) ** 2 / 2**num_masks
    assert required_bytes(32, 0x0000FFFF_0000FFFF, masks * 2) == pytest.approx(expected, rel=1e-3)


def test_many_symmetries_make_a_large_sector_small():
    assert required_bytes(32, 0x0000FFFF_0000FFFF, [1 << k for k in range(64)]) < 2**25
