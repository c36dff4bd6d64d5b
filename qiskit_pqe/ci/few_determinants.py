"""Exact expectation values in states of a few rotations, which are cheap at any width."""

from collections.abc import Sequence

import numpy as np

from qiskit_pqe.ansatz.bits import parity, sign_of
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Floats
from qiskit_pqe.ci.slater_condon import locate
from qiskit_pqe.operators.pauli import PauliSum

#: Such a state has at most 4096 determinants.
MAX_ROTATIONS = 12


def expectations(
    operators: Sequence[PauliSum], state: int, rotations: Sequence[Rotation], angles: Floats
) -> Floats:
    """Return each operator's value in ``... exp(angles[0] κ[0])|state>``."""
    if len(rotations) > MAX_ROTATIONS:
        raise ValueError(f"At most {MAX_ROTATIONS} rotations are cheap, got {len(rotations)}.")
    vector, reach = {state: 1.0}, np.zeros(1, dtype=np.uint64)
    for rotation, angle in zip(rotations, angles.tolist(), strict=True):
        vector = rotation.turn(vector, angle)
        reach = np.union1d(reach, reach ^ np.uint64(rotation.flip))
    states = np.array(sorted(vector), dtype=np.uint64)
    values = np.array([vector[source] for source in states.tolist()])

    def expectation(operator: PauliSum) -> float:
        total = 0.0
        starts, stops = (np.searchsorted(operator.x, reach, side) for side in ("left", "right"))
        for flip, terms in zip(reach, map(slice, starts, stops), strict=True):
            if terms.start == terms.stop:
                continue
            places, found = locate(states, states ^ flip)
            products = values * values[places] * found
            signs = sign_of(parity(operator.z[terms, None] & states))
            total += float(operator.coefficients[terms] @ signs @ products)
        return total

    return np.array([expectation(operator) for operator in operators])
