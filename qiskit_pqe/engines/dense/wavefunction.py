"""The state that an ansatz prepares, simulated without a Hamiltonian."""

from collections.abc import Sequence
from itertools import combinations
from math import comb

import numpy as np

from qiskit_pqe.ansatz.bits import null_space, to_mask
from qiskit_pqe.ansatz.excitations import Excitation, flip_masks
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, Diagnostic
from qiskit_pqe.engines.dense import strings
from qiskit_pqe.engines.dense.limits import memory_limit
from qiskit_pqe.engines.dense.pauli_space import QubitBasis
from qiskit_pqe.engines.dense.space import basis_vector
from qiskit_pqe.operators.integrals import Integrals

#: The bytes for each determinant's coefficient, mask and address, with their temporary copies.
_BYTES_PER_DETERMINANT = 64


def ci_vector(
    reference: Reference, excitations: Sequence[Excitation], amplitudes: Floats
) -> Floats:
    """Return the coefficients of ``U|Φ0>`` over all determinants, laid out as in PySCF's FCI.

    Args:
        reference: The determinant ``Φ0`` of electrons in ``n`` spatial orbitals.
        excitations: The operators of the ansatz ``U``. The first acts first.
        amplitudes: One for each excitation, in radians.

    Returns:
        A matrix of shape ``(C(n, nα), C(n, nβ))``, with a row for each α string and a column for
        each β string, both in ascending order.

    Raises:
        ValueError: It would not fit in memory.
    """
    size = reference.num_orbitals
    shape = [comb(size, count) for count in reference.num_particles]
    _check_memory(_BYTES_PER_DETERMINANT * shape[0] * shape[1])
    alpha, beta = (
        np.sort(np.array([to_mask(c) for c in combinations(range(size), count)], np.uint64))
        for count in reference.num_particles
    )
    if reference.generators in strings.GENERATORS:
        space, coefficients = _simulate(reference, excitations, amplitudes)
        determinants = space.determinants()
    else:
        determinants = (alpha[:, None] | beta << np.uint64(size)).ravel()
        determinants = determinants[
            reference.encoding.preserves(determinants ^ np.uint64(reference.determinant))
        ]
        basis = QubitBasis(determinants, reference.encoding)
        start = 1.0 * (determinants == reference.determinant)
        coefficients = basis.rotate(reference.rotations(excitations), amplitudes, start)
    vector = np.zeros(shape)
    rows = np.searchsorted(alpha, determinants & np.uint64(reference.shells[0]))
    vector[rows, np.searchsorted(beta, determinants >> np.uint64(size))] = coefficients
    return vector


def one_body_density(
    reference: Reference, excitations: Sequence[Excitation], amplitudes: Floats
) -> Floats:
    """Return ``<a†pσ aqσ>`` in the state ``U|Φ0>``, at ``[σ, p, q]``, with shape ``(2, n, n)``.

    The arguments are those of :func:`ci_vector`, but the generators must be among
    ``strings.GENERATORS``. Only the sector that the excitations reach is simulated.
    """
    space, coefficients = _simulate(reference, excitations, amplitudes)
    return space.one_body_density(coefficients)


def _simulate(
    reference: Reference, excitations: Sequence[Excitation], amplitudes: Floats
) -> tuple[strings.StringSpace, Floats]:
    size = reference.num_orbitals
    symmetries = null_space(flip_masks(excitations), 2 * size)
    _check_memory(strings.required_bytes(size, reference.determinant, symmetries))
    no_hamiltonian = Integrals.restricted(np.zeros((size,) * 2), np.zeros((size,) * 4))
    hops = reference.generators == "hop"
    space = strings.StringSpace(no_hamiltonian, reference.determinant, symmetries, hops=hops)
    coefficients = basis_vector(space, reference.determinant)
    space.rotate(coefficients, space.compile(excitations), amplitudes, False)
    return space, coefficients


def _check_memory(needed: float) -> None:
    if needed > (limit := memory_limit()):
        raise Diagnostic(
            "too_large",
            f"The state is too large to simulate: it needs {needed / 2**30:,.1f} GiB of memory, "
            f"and the limit is {limit / 2**30:,.1f} GiB.",
            (SHRINK_ACTIVE_SPACE,),
        ).error(ValueError)
