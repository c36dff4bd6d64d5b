"""The state that an ansatz prepares, simulated without a Hamiltonian."""

from collections.abc import Sequence
from itertools import combinations
from math import comb

import numpy as np

from qiskit_pqe.ansatz.bits import null_space, to_mask
from qiskit_pqe.ansatz.excitations import Excitation, flip_masks
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.engines.dense import pauli_kernels, strings
from qiskit_pqe.engines.dense.limits import memory_limit
from qiskit_pqe.engines.dense.pauli_space import QubitBasis
from qiskit_pqe.engines.dense.space import basis_vector
from qiskit_pqe.operators.integrals import Integrals

#: The coefficients, determinants and addresses of one state, with their temporaries.
_BYTES_PER_DETERMINANT = 64
#: The generators that the fast simulator has.
ON_STRINGS = ("fermion", "hop")


def ci_vector(
    reference: Reference, excitations: Sequence[Excitation], amplitudes: Floats
) -> Floats:
    """Return ``U|Φ0>`` with a row for each α string and a column for each β string, ascending.

    Raises:
        ValueError: The vector would not fit in memory.
    """
    size = reference.num_orbitals
    shape = [comb(size, count) for count in reference.num_particles]
    _check_memory(_BYTES_PER_DETERMINANT * shape[0] * shape[1])
    alpha, beta = (
        np.sort(np.array([to_mask(c) for c in combinations(range(size), count)], np.uint64))
        for count in reference.num_particles
    )
    if reference.generators in ON_STRINGS:
        space, coefficients = _simulate(reference, excitations, amplitudes)
        determinants = space.determinants()
    else:
        determinants = (alpha[:, None] | beta << np.uint64(size)).ravel()
        determinants = determinants[
            reference.encoding.preserves(determinants ^ np.uint64(reference.determinant))
        ]
        coefficients = _simulate_on_qubits(reference, excitations, amplitudes, determinants)
    vector = np.zeros(shape)
    rows = np.searchsorted(alpha, determinants & np.uint64(reference.shells[0]))
    vector[rows, np.searchsorted(beta, determinants >> np.uint64(size))] = coefficients
    return vector


def one_body_density(
    reference: Reference, excitations: Sequence[Excitation], amplitudes: Floats
) -> Floats:
    """Return ``<a†pσ aqσ>`` at ``[σ, p, q]`` for generators among ``ON_STRINGS``."""
    space, coefficients = _simulate(reference, excitations, amplitudes)
    return space.one_body_density(coefficients)


def _simulate(
    reference: Reference, excitations: Sequence[Excitation], amplitudes: Floats
) -> tuple[strings.StringSpace, Floats]:
    size = reference.num_orbitals
    symmetries = null_space(flip_masks(excitations), 2 * size)
    _check_memory(strings.required_bytes(size, reference.determinant, symmetries))
    nothing = Integrals.restricted(np.zeros((size,) * 2), np.zeros((size,) * 4))
    hops = reference.generators == "hop"
    space = strings.StringSpace(nothing, reference.determinant, symmetries, hops=hops)
    coefficients = basis_vector(space, reference.determinant)
    space.rotate(coefficients, space.compile(excitations), amplitudes, False)
    return space, coefficients


def _simulate_on_qubits(
    reference: Reference, excitations: Sequence[Excitation], amplitudes: Floats, determinants: Masks
) -> Floats:
    """Return the coefficients of these determinants, for generators without parity strings."""
    basis = QubitBasis(determinants, reference.encoding)
    coefficients = basis.to_qubits(1.0 * (determinants == reference.determinant))
    for rotation, amplitude in zip(reference.rotations(excitations), amplitudes, strict=True):
        pauli_kernels.rotate(
            basis.states,
            coefficients,
            np.uint64(rotation.flip),
            np.uint64(rotation.phase),
            np.array(rotation.controls, dtype=np.uint64),
            rotation.sign * amplitude,
        )
    return basis.to_determinants(coefficients)


def _check_memory(needed: float) -> None:
    if needed > (limit := memory_limit()):
        raise ValueError(
            f"The state is too large to simulate: it needs {needed / 2**30:,.1f} GiB of memory, "
            f"and the limit is {limit / 2**30:,.1f} GiB. Choose a smaller active space."
        )
