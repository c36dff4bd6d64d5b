"""Vibrational problems, with one qubit for each modal and unitary vibrational coupled cluster."""

from collections.abc import Mapping
from itertools import accumulate, combinations, product

from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.mappers import DirectMapper
from qiskit_nature.second_q.operators import VibrationalOp
from qiskit_nature.second_q.problems import VibrationalStructureProblem

from qiskit_pqe.ansatz.bits import to_mask
from qiskit_pqe.ansatz.excitations import parse_ranks
from qiskit_pqe.ansatz.given import GivenReference
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.circuits.ducc import AnsatzCircuit


def vibrational_parts(
    problem: VibrationalStructureProblem,
    mapper: object,
    excitations: object,
    aux_operators: Mapping[str, object] | None,
) -> tuple[SparsePauliOp, AnsatzCircuit, dict[str, object]]:
    """Return the mapped Hamiltonian, the ansatz and the mapped observables.

    The ansatz has the operators of Nature's ``UVCC`` in its order, and the reference of ``VSCF``
    (Ollitrault, Baiardi, Reiher and Tavernelli, Chem. Sci. 11, 6842, 2020).
    """
    if not (mapper is None or isinstance(mapper, DirectMapper)):
        raise ValueError("A vibrational problem takes one qubit for each modal. Leave out mapper.")
    if not isinstance(excitations, str | int):
        raise ValueError(
            "A vibrational problem is solved by method='pqe', with ranks such as excitations='sd'."
        )
    direct, counts = DirectMapper(), problem.num_modals
    operator, observables = problem.second_q_ops()
    mapped = {
        name: direct.map(op) if isinstance(op, VibrationalOp) else op
        for name, op in {**observables, **(aux_operators or {})}.items()
    }
    return direct.map(operator), AnsatzCircuit(_ansatz(counts, excitations), "UVCC"), mapped


def _ansatz(counts: list[int], excitations: str | int) -> Ansatz:
    """List the ways to lift some modes out of their lowest modal."""
    *lowest, width = accumulate(counts, initial=0)
    moves = [[(q, q + k) for k in range(1, n)] for q, n in zip(lowest, counts, strict=True)]
    rotations = []
    for rank in parse_ranks(excitations, len(counts)):
        chosen = [lifts for modes in combinations(moves, rank) for lifts in product(*modes)]
        for lifts in sorted(chosen):
            controls = [
                (1 << q, value) for lift in lifts for q, value in zip(lift, (1, 0), strict=True)
            ]
            rotations.append(Rotation(sum(mask for mask, _ in controls), tuple(controls)))
    reference = GivenReference.of(width, to_mask(lowest), rotations)
    return Ansatz.of(reference, reference.excitations)
