from functools import reduce
from operator import xor

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qiskit_pqe.ansatz.bits import Elimination, echelon, null_space, parity, set_bits

WIDTH = 6
MASKS = st.lists(st.integers(0, 2**WIDTH - 1), max_size=9)


def span(masks):
    sums = {0}
    for mask in masks:
        sums |= {other ^ mask for other in sums}
    return sums


@given(MASKS)
def test_echelon_keeps_the_span_with_distinct_highest_bits(masks):
    basis = echelon(masks)
    assert span(basis) == span(masks)
    assert len({mask.bit_length() for mask in basis} - {0}) == len(basis)


@given(MASKS)
def test_null_space_against_every_mask(masks):
    basis = null_space(np.array(masks, np.uint64), WIDTH)
    even = {x for x in range(2**WIDTH) if not any(parity(x & mask) for mask in masks)}
    assert span(basis) == even and 2 ** len(basis) == len(even)


@given(MASKS, st.integers(0, 2**9 - 1))
def test_of_conflicting_equations_the_earlier_hold(masks, bits):
    values = [bits >> k & 1 for k in range(len(masks))]
    allowed = set(range(2**WIDTH))
    for mask, value in zip(masks, values, strict=True):
        allowed = {x for x in allowed if parity(x & mask) == value} or allowed
    system = Elimination.of(np.array(masks, np.uint64), np.array(values, bool))
    assert {system.solution(free) for free in range(2**WIDTH)} == allowed


@given(MASKS)
def test_values_record_the_equations_that_a_row_sums(masks):
    system = Elimination()
    for k, mask in enumerate(masks):
        rest, members = system.add(mask, 1 << k)
        assert rest == reduce(xor, (masks[j] for j in set_bits(members)))
        assert (rest == 0) == (mask in span(masks[:k]))


def test_the_highest_of_64_bits():
    masks = np.array([1 << 63 | 1, 1 << 63 | 2], np.uint64)
    assert null_space(masks, 64)[0] == 1 << 63 | 3
