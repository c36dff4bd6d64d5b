"""The properties of states that the exact simulator has found."""

from dataclasses import replace

import numpy as np

from qiskit_pqe.ansatz.encoding import plain_encoding
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.properties import DIPOLES
from qiskit_pqe.engines.dense.engine import expectation_values
from qiskit_pqe.engines.dense.wavefunction import symmetric_transition_density
from qiskit_pqe.operators.observables import OneBody, read_observables
from qiskit_pqe.solvers.excited.block import Block, Level
from qiskit_pqe.solvers.excited.eigenstate import Eigenstate
from qiskit_pqe.solvers.excited.subspace import leading, spin_operator


def describe(problem: Problem, levels: list[tuple[Block, Level]]) -> list[Eigenstate]:
    """Return levels as states, the lowest first, with the energy of the Hamiltonian alone."""
    if not problem.has_qubit_properties:
        # Tapered qubits could hold only one of the sectors.
        plain = plain_encoding("jordan-wigner", 2 * problem.num_orbitals)
        problem = replace(problem, chosen=replace(problem.reference, encoding=plain))
    blocks = {_state(problem, block, level): block for block, level in levels}
    states = sorted(blocks, key=lambda state: blocks[state].rank(state.energy))
    first = states[0]
    dipoles = [problem.properties.get(name) for name in DIPOLES]
    matrices = [dipole.matrices for dipole in dipoles if isinstance(dipole, OneBody)]
    described = []
    for state in states:
        dipole = np.zeros(3) if len(matrices) == len(DIPOLES) else None
        if dipole is not None and state is not first:
            density = symmetric_transition_density(first.expansion, state.expansion)
            dipole = np.tensordot(matrices, density, 3)
        gap = max(state.energy - first.energy, 0.0)
        described.append(replace(state, excitation_energy=gap, transition_dipole=dipole))
    return described


def _state(problem: Problem, block: Block, level: Level) -> Eigenstate:
    space, encoding, spin = block.space, problem.reference.encoding, spin_operator(problem)
    vector = block.state(level.coefficients)
    main = leading(problem, block.determinants, vector)
    sign = np.sign(main[0][1])
    image = space.multiply(vector)
    energy = float(vector @ image)
    observables = read_observables(problem.observables, encoding.num_qubits)
    values = expectation_values(space, encoding, vector, list(observables.values()))
    properties = dict(zip(map(str, observables), values, strict=True))
    return Eigenstate(
        energy=energy + problem.offset,
        excitation_energy=0.0,
        spin_square=None if spin is None else space.spin_square(vector, spin.overlap),
        irrep=problem.system.irrep_of(*main[0][0]),
        error_radius=float(np.linalg.norm(image - energy * vector)),
        transition_dipole=None,
        leading=tuple((occupied, float(sign * value)) for occupied, value in main),
        properties=properties,
        expansion=block.expansion(sign * level.coefficients),
    )
