"""Gathers the Pauli rotations of a circuit into the generators that they spell."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.ansatz.bits import parity
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.circuits.propagation import ROUNDING, NotAnAnsatz, Turn


@dataclass(frozen=True)
class Generator:
    """The rotation ``exp(θ G)`` with ``G = Σ weights[z] X^flip Z^z``, real and antisymmetric.

    Attributes:
        parameter: The number of ``θ`` among the parameters of the circuit.
        flip: The X mask of all its strings.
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
        """Return the generator, up to a factor, as a rotation that takes ``state`` to plus another.

        The Z masks of a rotation are any one of them plus the span of its controls' differences.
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


def gather(turns: Sequence[Turn]) -> list[Generator]:
    """Return generators whose product is that of the turns, if possible in parameter order.

    A transpiler reorders rotations that commute, so those of one generator need not be neighbours.

    Raises:
        NotAnAnsatz: A rotation is not real, or those of two generators cannot be disentangled.
    """
    turns = list(_effective(turns))
    members: dict[tuple[int, int], list[int]] = defaultdict(list)
    for position, turn in enumerate(turns):
        if not parity(turn.x & turn.z):
            raise NotAnAnsatz(
                f"its parameter {turn.parameter} drives an imaginary rotation, and PQE's "
                "amplitudes are real"
            )
        members[turn.parameter, turn.x].append(position)
    keys = sorted(members, key=lambda key: (key[0], members[key][0]))
    generators = []
    for index in _ordered(turns, [members[key] for key in keys]):
        weights: dict[int, float] = defaultdict(float)
        for position in members[keys[index]]:
            weights[turns[position].z] += turns[position].weight.real
        if kept := {z: weight for z, weight in weights.items() if abs(weight) > ROUNDING}:
            generators.append(Generator(*keys[index], kept))
    return generators


def _effective(turns: Sequence[Turn]) -> Iterator[Turn]:
    """Leave out the rotations that only give the basis state a phase, having met no other state."""
    flips: set[int] = set()
    for turn in turns:
        if abs(turn.weight) > ROUNDING and (turn.x or any(parity(turn.z & x) for x in flips)):
            flips.add(turn.x)
            yield turn


def _ordered(turns: Sequence[Turn], groups: list[list[int]]) -> list[int]:
    """Order groups of turns as listed, except that no two anticommuting turns change places."""
    x = np.array([turn.x for turn in turns], dtype=np.uint64)
    z = np.array([turn.z for turn in turns], dtype=np.uint64)
    listed = [position for group in groups for position in group]
    if listed == sorted(listed):
        return list(range(len(groups)))
    owner = np.empty(len(turns), dtype=int)
    owner[listed] = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    precedes = np.zeros((len(groups), len(groups)), dtype=bool)
    for k in range(len(turns)):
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
