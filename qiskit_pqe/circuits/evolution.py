"""Trotter-Suzuki circuits that stay in the Hamiltonian's symmetry sector."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from numbers import Integral

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_pqe.ansatz.bits import MAX_MODES, pack, parity, set_bits, unpack
from qiskit_pqe.circuits.synthesis.cx_frames import CXFrame, cx_to_identity, span_costs
from qiskit_pqe.circuits.synthesis.gate_list import Angle, Operation, controlled_pauli, to_circuit

#: The X mask and the Z mask of a Pauli string.
_String = tuple[int, int]
#: Commuting strings with one X mask, and their coefficients.
_Group = dict[_String, float]


def time_evolution(
    hamiltonian: SparsePauliOp, time: Angle, *, order: int = 2, steps: int = 1
) -> QuantumCircuit:
    """Return a product formula for ``exp(+i time H)``, without the identity term's global phase.

    The Pauli strings of ``H`` that flip the same qubits form a group ``Hk``. The first-order
    formula is ``S1(t) = Π exp(i t Hk)``. The second-order one, ``S2(t)``, goes through the groups
    forwards and then backwards, each time with ``t / 2``. Higher orders ``n`` follow from Suzuki's
    recursion, ``Sn(t) = Sn-2(p t)² Sn-2((1 - 4 p) t) Sn-2(p t)²`` with
    ``p = 1 / (4 - 4 ** (1 / (n - 1)))``.

    Each factor is the exact exponential of its whole group, so the circuit conserves every diagonal
    quantity that ``H`` does, such as the numbers of α and β electrons. The gates do not depend on
    the value of ``time``, and at 0 they multiply to the identity.

    Args:
        hamiltonian: A Hermitian operator on at most 64 qubits.
        time: A number or a parameter expression, in the inverse of the Hamiltonian's unit: ħ /
            hartree for a molecule.
        order: 1 or an even number. The error falls as ``time ** (order + 1) / steps ** order``.
        steps: How many equal steps to take.

    Raises:
        ValueError: An argument is not as described above.
    """
    if not isinstance(order, Integral) or order < 1 or (order > 1 and order % 2):
        raise ValueError(
            f"The Trotter order must be 1 or even, got {order!r}: Suzuki's formulas have no other "
            "orders. Use 1, 2 or 4."
        )
    if not isinstance(steps, Integral) or steps < 1:
        raise ValueError(f"The number of Trotter steps must be an integer from 1, got {steps!r}.")
    num_qubits = hamiltonian.num_qubits
    conserved, groups = _commuting_groups(hamiltonian)
    operations = _evolve_diagonal(conserved, num_qubits)
    sequence = _suzuki_sequence(len(groups), order, steps)
    for is_diagonal, run in groupby(sequence, lambda factor: not next(iter(groups[factor[0]]))[0]):
        factors = [{s: c * share for s, c in groups[place].items()} for place, share in run]
        operations += (
            _evolve_diagonal(factors[0], num_qubits)
            if is_diagonal
            else _evolve_off_diagonal(factors)
        )
    return to_circuit(operations, [time], num_qubits)


def _commuting_groups(hamiltonian: SparsePauliOp) -> tuple[_Group, list[_Group]]:
    """Return the Z strings that commute with everything, and the other groups, diagonal first."""
    if hamiltonian.num_qubits > MAX_MODES:
        raise ValueError(f"At most {MAX_MODES} qubits are supported, got {hamiltonian.num_qubits}.")
    hamiltonian = hamiltonian.simplify(atol=0, rtol=0)
    coefficients = hamiltonian.coeffs
    if (imaginary := abs(coefficients.imag).max()) > 1e-10 * abs(coefficients).max():
        raise ValueError(
            f"The Hamiltonian must be Hermitian, but has an imaginary part of {imaginary:.3g}."
        )
    xs, zs = pack(hamiltonian.paulis.x), pack(hamiltonian.paulis.z)
    flips = np.unique(xs)
    conserved: _Group = {}
    groups: dict[tuple[tuple[int, ...], int], _Group] = defaultdict(dict)
    for x, z, value in sorted(
        zip(xs.tolist(), zs.tolist(), coefficients.real.tolist(), strict=True)
    ):
        if value and x | z:
            # A conserved term needs no splitting: one rotation serves all steps.
            free = not x and not parity(flips & np.uint64(z)).any()
            # Strings with an odd number of Ys, absent from a real H, anticommute with the rest.
            (conserved if free else groups[set_bits(x), parity(x & z)])[x, z] = value
    return conserved, [groups[key] for key in sorted(groups)]


def _suzuki_sequence(num_groups: int, order: int, steps: int) -> list[tuple[int, float]]:
    """Return each factor's group and share of the time, with equal neighbours merged."""
    shares = [1 / steps] * steps
    for level in range(order, 2, -2):
        outer = 1 / (4 - 4 ** (1 / (level - 1)))
        shares = [s * part for s in shares for part in (outer, outer, 1 - 4 * outer, outer, outer)]
    sweep = list(range(num_groups))
    if order > 1:
        sweep, shares = sweep + sweep[::-1], [share / 2 for share in shares]
    factors = ((place, share) for share in shares for place in sweep)
    return [(place, sum(s for _, s in run)) for place, run in groupby(factors, lambda f: f[0])]


def _evolve_diagonal(group: _Group, num_qubits: int) -> list[Operation]:
    """Return the gates for ``exp(i t Σ c Z^z)``, where ``t`` is angle 0 of the gate list.

    CX gates bring the parity that a string measures onto one qubit, where an RZ gate applies its
    phase. Each CX shortens one of the shortest strings, and the others as much as possible.
    """
    masks = unpack(np.array([z for _, z in group], dtype=np.uint64), num_qubits).astype(float)
    values = np.array(list(group.values()))
    cx_gates, operations = [], []
    while len(values):
        lengths = masks.sum(axis=1)
        if (ready := lengths == 1).any():
            for qubit, value in zip(masks[ready].argmax(axis=1), values[ready], strict=True):
                operations.append(Operation("rz", (int(qubit),), -2 * float(value), 0))
            masks, values = masks[~ready], values[~ready]
            continue
        shortest = masks[lengths == lengths.min()]
        growth = masks.sum(axis=0) - 2 * masks.T @ masks + span_costs(num_qubits)
        growth[shortest.T @ shortest == 0] = np.inf
        control, target = divmod(int(growth.argmin()), num_qubits)
        masks[:, control] = masks[:, control] != masks[:, target]
        cx_gates.append((control, target))
        operations.append(Operation("cx", (control, target)))
    frame = CXFrame.identity(num_qubits)
    frame.apply(cx_gates)
    way_back = min(cx_gates[::-1], cx_to_identity(frame), key=len)
    return operations + [Operation("cx", pair) for pair in way_back]


def _evolve_off_diagonal(groups: list[_Group]) -> Iterator[Operation]:
    """Exponentiate groups of strings, each about the lowest qubit that it flips.

    With ``Q`` the rest of a string, its exponential is an RX or RY of that root between two
    controlled ``Q``. Between strings with one root, only the qubits where they differ need a gate.
    """
    for root, run in groupby(groups, lambda group: set_bits(next(iter(group))[0])[0]):
        others, held = ~(1 << root), (0, 0)
        for group in run:
            pending = {(x & others, z & others): (z >> root & 1, c) for (x, z), c in group.items()}
            while pending:
                _, nearest = min(
                    (((x ^ held[0]) | (z ^ held[1])).bit_count(), (x, z)) for x, z in pending
                )
                yield from _exchange(root, held, nearest)
                held = nearest
                has_y, value = pending.pop(held)
                yield Operation("ry" if has_y else "rx", (root,), -2 * value, 0)
        yield from _exchange(root, held, (0, 0))


def _exchange(root: int, old: _String, new: _String) -> Iterator[Operation]:
    """Undo one controlled string and apply another, with a gate for each qubit that differs."""
    x, z = old[0] ^ new[0], old[1] ^ new[1]
    for qubit in set_bits(x | z):
        yield from controlled_pauli(" xzy"[(x >> qubit & 1) + 2 * (z >> qubit & 1)], root, qubit)
    # A string is i ** (number of Ys) X^x Z^z, and the product's power of i falls on the root.
    num_ys = (new[0] & new[1]).bit_count() + (old[0] & old[1]).bit_count() - (x & z).bit_count()
    if power := (num_ys + 2 * parity(new[1] & old[0])) % 4:
        yield Operation(("s", "z", "sdg")[power - 1], (root,))
