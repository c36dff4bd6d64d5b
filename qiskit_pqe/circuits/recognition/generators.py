"""Gathers the Pauli rotations of a circuit into one generator for each excitation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.ansatz.bits import parity
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.circuits.recognition.propagation import ROUNDING, NotAnAnsatz, PauliRotation


@dataclass(frozen=True)
class Generator:
    """The rotation ``exp(θ G)`` with ``G = Σ weights[z] X^flip Z^z``, real and antisymmetric.

    A mapper turns an excitation into several Pauli strings that all flip the same qubits and differ
    only in their Z factors. This is such a sum.

    Attributes:
        parameter: The position of ``θ`` among the parameters of the circuit.
        flip: The X mask that all its strings share.
        weights: The coefficient of each Z mask.
    """

    parameter: int
    flip: int
    weights: dict[int, float]

    def element(self, state: int) -> float:
        """Return ``<state ^ flip|G|state>``."""
        return sum(-w if parity(z & state) else w for z, w in self.weights.items())

    def excites(self, state: int) -> bool:
        """Tell whether the generator takes a basis state to another, and not to zero."""
        return abs(self.element(state)) > ROUNDING

    def multiple_of(self, rotation: Rotation) -> float | None:
        """Return the ``c`` for which ``G = c κ``, or None if there is none."""
        if rotation.flip != self.flip or len(self.weights) != 1 << len(rotation.controls) - 1:
            return None
        if (strings := rotation.strings()).keys() != self.weights.keys():
            return None
        # `strings` holds iκ with each Y as such, and Y = iXZ.
        ratios = [
            self.weights[z] / (weight * (1 - ((z & self.flip).bit_count() & 2)))
            for z, weight in strings.items()
        ]
        if max(ratios) - min(ratios) > ROUNDING:
            return None
        # Undo the rounding of a transpiler, so that every form of an ansatz has the same ±1.
        return round(ratios[0], 12)

    def rotation(self, state: int) -> Rotation | None:
        """Return the :class:`Rotation` ``κ`` of which ``G`` is a multiple, if there is one.

        The sign is chosen so that ``κ|state> = +|state ^ flip>``. The controls are read off the Z
        masks, which for a rotation are any one of them plus the span of its controls' differences.
        """
        first, anchor = min(self.weights), self.flip & -self.flip
        masks, span = [anchor], {0}
        for z in self.weights:
            if z ^ first not in span:
                masks.append(anchor ^ z ^ first)
                span |= {other ^ z ^ first for other in span}
            if len(span) > len(self.weights):
                return None
        controls, phase = tuple((mask, parity(mask & state)) for mask in masks), first ^ anchor
        rotation = Rotation(self.flip, controls, phase, 1 - 2 * parity(phase & state))
        return rotation if self.multiple_of(rotation) else None


def gather_generators(rotations: Sequence[PauliRotation]) -> list[Generator]:
    """Return generators with the same product as some Pauli rotations.

    They come in the order of their parameters where that is possible. A transpiler reorders
    rotations that commute, so those of one generator need not be neighbours.

    Raises:
        NotAnAnsatz: A rotation is not real, or those of two generators cannot be disentangled.
    """
    rotations = list(_without_phases(rotations))
    members: dict[tuple[int, int], list[int]] = defaultdict(list)
    for position, rotation in enumerate(rotations):
        if not parity(rotation.x & rotation.z):
            raise NotAnAnsatz(
                f"its parameter {rotation.parameter} drives an imaginary rotation, and PQE's "
                "amplitudes are real"
            )
        members[rotation.parameter, rotation.x].append(position)
    keys = sorted(members, key=lambda key: (key[0], members[key][0]))
    generators = []
    for index in _ordered(rotations, [members[key] for key in keys]):
        weights: dict[int, float] = defaultdict(float)
        for position in members[keys[index]]:
            weights[rotations[position].z] += rotations[position].weight.real
        if kept := {z: weight for z, weight in weights.items() if abs(weight) > ROUNDING}:
            generators.append(Generator(*keys[index], kept))
    return generators


def _without_phases(rotations: Sequence[PauliRotation]) -> Iterator[PauliRotation]:
    """Leave out the diagonal rotations that only give the state so far a global phase."""
    flips: set[int] = set()
    for rotation in rotations:
        if abs(rotation.weight) > ROUNDING and (
            rotation.x or any(parity(rotation.z & x) for x in flips)
        ):
            flips.add(rotation.x)
            yield rotation


def _ordered(rotations: Sequence[PauliRotation], groups: list[list[int]]) -> list[int]:
    """Order groups of rotations as listed, but never exchange two that anticommute."""
    x = np.array([rotation.x for rotation in rotations], dtype=np.uint64)
    z = np.array([rotation.z for rotation in rotations], dtype=np.uint64)
    listed = [position for group in groups for position in group]
    if listed == sorted(listed):
        return list(range(len(groups)))
    owner = np.empty(len(rotations), dtype=int)
    owner[listed] = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    precedes = np.zeros((len(groups), len(groups)), dtype=bool)
    for k in range(len(rotations)):
        clashes = np.bitwise_count(x[k] & z[k:] ^ z[k] & x[k:]) & 1
        precedes[owner[k], owner[k:][clashes.view(bool)]] = True
    waiting, order = precedes.sum(axis=0), []
    for _ in groups:
        if not len(ready := np.flatnonzero(waiting == 0)):
            raise NotAnAnsatz("the rotations of operators that do not commute are interleaved")
        order.append(int(ready[0]))
        waiting -= precedes[ready[0]]
        waiting[ready[0]] = -1
    return order
