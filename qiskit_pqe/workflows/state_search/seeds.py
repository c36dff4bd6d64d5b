"""Starting amplitudes that lead to a screened state, and not to another of the same irrep."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.ansatz.excitations import Excitation, excitation_to
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.ci.selected import State


@dataclass(frozen=True)
class _Detail:
    """How closely a seed follows a state.

    Attributes:
        least_ratio: The smallest coefficient that gets a rotation, over that of the reference.
        digits: The decimals to which angles are rounded, so that every machine starts alike.
        max_operators: The most rotations.
        negligible: Coefficients below this do not move an amplitude of the seed.
    """

    least_ratio: float
    digits: int
    max_operators: int = 48
    negligible: float = 3e-3


_ROUGH, _FULL = _Detail(least_ratio=0.15, digits=1), _Detail(least_ratio=0.03, digits=3)


def seeds_of(
    state: State, reference: Reference, *, exact: bool
) -> Iterator[dict[Excitation, float]]:
    """Yield a rough start for a state, and on the ``exact`` simulator then a fuller one.

    The rough one only tells the state from its neighbours. Primitives find the amplitudes.
    """
    yield (rough := _seed(state, reference, _ROUGH))
    if exact and len(full := _seed(state, reference, _FULL)) > len(rough):
        yield full


def _seed(state: State, reference: Reference, detail: _Detail) -> dict[Excitation, float]:
    """Return the few rotations that take the reference to the main part of a state.

    The state is turned back onto the reference, each time by the rotation that removes its
    heaviest other determinant. Read backwards, those rotations prepare it.
    """
    encoding, origin = reference.encoding, reference.state
    values = state.coefficients * encoding.phases(state.determinants)
    kept = np.abs(values) > detail.negligible
    states = encoding.encode(state.determinants[kept])
    vector = dict(zip(states.tolist(), values[kept].tolist(), strict=True))
    done = {origin}
    rotations: list[tuple[Excitation, float]] = []
    while len(rotations) < detail.max_operators and (rest := sorted(vector.keys() - done)):
        target = max(rest, key=lambda s: round(abs(vector[s]), 4))
        if abs(ratio := vector[target] / vector[origin]) < detail.least_ratio:
            break
        excitation = excitation_to(reference.determinant, encoding.decode(target))
        (rotation,) = reference.rotations([excitation])
        angle = round(math.atan(ratio), detail.digits) * rotation.element(origin)
        turned = rotation.turn(vector, -angle)
        vector = {basis: value for basis, value in turned.items() if abs(value) > detail.negligible}
        done.add(target)
        rotations.append((excitation, angle))
    return dict(reversed(rotations))
