"""Rough sizes of the residuals of higher excitations, to tell which are worth measuring.

With ``U = exp(Σ tν κν)``, the residual of a determinant beyond the doubles begins at first order::

    rμ ≈ Σ tν <Φμ|[H, κν]|Φ0> = Σ tν (<Φμ|H|Φν> - <Φμ|κν H|Φ0>).

The second term is ``<Φλ|H|Φ0>`` if the move λ from ``Φν`` to ``Φμ`` shares no orbital with ν, and
it then cancels most of the first. Such a pair of moves counts only at second order, which is taken
to be ``tν² <Φλ|H|Φ0>``, with a sign that is not known.

The work is that of one row of ``H`` for each of a few amplitudes. No state is built.
"""

from collections.abc import Sequence

import numpy as np

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.ci.low_determinants import lowest
from qiskit_pqe.ci.slater_condon import connections, locate
from qiskit_pqe.operators.hamiltonian import Hamiltonian

#: Only this many amplitudes count, the largest. At 60 qubits their rows have 2 million elements.
_MAX_SOURCES = 32


def higher_residuals(
    hamiltonian: Hamiltonian, excitations: Sequence[Excitation], amplitudes: Floats
) -> tuple[Masks, Floats]:
    """Return the allowed determinants beyond the doubles that ``H`` reaches from an ansatz's.

    Args:
        hamiltonian: The Hamiltonian, with its reference.
        excitations: The operators ν of the ansatz.
        amplitudes: Their amplitudes ``tν``, in radians.

    Returns:
        The determinants in ascending order, and an estimate of each squared residual, in hartree².
    """
    reference, largest = hamiltonian.reference, lowest(-np.abs(amplitudes), _MAX_SOURCES)
    start, sources = np.uint64(reference.determinant), reference.excited(excitations)[largest]
    amplitudes = (amplitudes * reference.determinant_signs(excitations))[largest]
    targets, values = connections(hamiltonian, sources)
    higher = hamiltonian.allows(targets.ravel()).reshape(targets.shape)
    higher &= reference.ranks(targets) > 2
    rows, targets, values = np.nonzero(higher)[0], targets[higher], values[higher]
    moves = targets ^ sources[rows]

    (neighbours,), (couplings,) = connections(hamiltonian, np.array([start]))
    order = np.argsort(neighbours)
    places, found = locate(neighbours[order], moves ^ start)
    apart = found & (moves & (sources[rows] ^ start) == 0)
    cancelled = np.abs(couplings[order][places]) * apart
    first_order = amplitudes[rows] * (values - np.sign(values) * cancelled)
    second_order = amplitudes[rows] ** 2 * cancelled
    distinct, positions = np.unique(targets, return_inverse=True)
    sums, squares = (
        np.bincount(positions, terms, len(distinct)) for terms in (first_order, second_order**2)
    )
    return distinct, (sums**2 + squares).astype(float)
