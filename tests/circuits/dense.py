"""Rotations for tests, and their products computed without any circuit."""

from collections import defaultdict

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import expm

from qiskit_pqe.ansatz.bits import parity
from qiskit_pqe.ansatz.rotation import Rotation


def unitary(rotations, angles, num_qubits):
    size = 2**num_qubits
    product = np.eye(size)
    for rotation, angle in zip(rotations, angles, strict=True):
        generator = np.zeros((size, size))
        for state in range(size):
            generator[state ^ rotation.flip, state] = rotation.element(state)
        product = expm(angle * generator) @ product
    return product


def qubit_excitation(rank, string=0):
    """An excitation on the first ``2 * rank`` qubits, with a parity string on the next ones."""
    controls = tuple((1 << qubit, int(qubit < rank)) for qubit in range(2 * rank))
    return Rotation(4**rank - 1, controls, (2**string - 1) << 2 * rank)


def run_sparse(circuit, state):
    """Apply a circuit of any width to a basis state, and return the nonzero amplitudes."""
    amplitudes = {state: np.exp(1j * circuit.global_phase)}
    for gate in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in gate.qubits]
        matrix, following = gate.matrix, defaultdict(complex)
        for basis, amplitude in amplitudes.items():
            column = sum((basis >> qubit & 1) << k for k, qubit in enumerate(qubits))
            for row in np.flatnonzero(matrix[:, column]).tolist():
                change = sum(((row ^ column) >> k & 1) << qubit for k, qubit in enumerate(qubits))
                following[basis ^ change] += matrix[row, column] * amplitude
        amplitudes = {basis: value for basis, value in following.items() if abs(value) > 1e-12}
    return amplitudes


@st.composite
def any_rotation(draw, num_qubits):
    masks = range(2**num_qubits)
    flip, span, controls = draw(st.sampled_from(masks[1:])), {0}, []
    for _ in range(draw(st.integers(1, num_qubits))):
        mask = draw(st.sampled_from([m for m in masks if parity(m & flip) and m not in span]))
        span |= {mask ^ other for other in span}
        controls.append((mask, draw(st.integers(0, 1))))
    phase, sign = draw(st.sampled_from(masks)), draw(st.sampled_from([1, -1]))
    return Rotation(flip, tuple(controls), phase, sign)


@st.composite
def any_product(draw, max_qubits=6):
    num_qubits = draw(st.integers(1, max_qubits))
    rotations = draw(st.lists(any_rotation(num_qubits), min_size=1, max_size=8))
    angles = [draw(st.floats(-4, 4)) for _ in rotations]
    return rotations, angles, num_qubits
