from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Statevector

from qiskit_pqe.ansatz.product import pool
from qiskit_pqe.engines.dense.wavefunction import Expansion
from qiskit_pqe.engines.primitives.adapters import adapter_for
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.matrix_elements import PairTemplate
from qiskit_pqe.interop.problems import to_problem
from qiskit_pqe.solvers.excited.matrix_noise import eigenvalue_errors, wanted_variances
from qiskit_pqe.solvers.excited.subspace import sectors
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.workflows.mappers import Mapper
from qiskit_pqe.workflows.reference import prepare
from tests.molecules import h2, h4


@settings(max_examples=12)
@given(
    st.sampled_from([h2, h4]),
    st.sampled_from(["jordan-wigner", "interleaved", "parity", "bravyi-kitaev"]),
    st.booleans(),
    st.sampled_from(["fermion", "hop"]),
    st.integers(0, 1000),
)
def test_rows_have_the_energies_of_pyscf_in_any_sector(build, mapper, taper, generators, seed):
    options, rng = RunOptions(mapper=Mapper(mapper, taper)), np.random.default_rng(seed)
    problem = prepare(to_problem(build()), options)
    reference = replace(problem.reference, generators=generators)
    every = pool(reference, "sd")
    allowed = np.flatnonzero(problem.hamiltonian.allows(reference.excited(every)))
    excitations = tuple(every[k] for k in rng.permutation(allowed)[:6])
    amplitudes = rng.normal(scale=0.5, size=len(excitations))
    members = rng.permutation(sectors(problem, options)[-1])[:3]
    hamiltonian, integrals = problem.at(int(members[0])).hamiltonian, problem.operator
    compiler = Compiler(adapter_for(StatevectorEstimator()))
    template, theta = PairTemplate(reference, excitations, members, compiler), 0.6

    def energy(coefficients):
        order, ansatz = np.argsort(members), dict(zip(excitations, amplitudes, strict=True))
        vector = Expansion(reference, ansatz, members[order], coefficients[order]).ci_vector()
        shape = problem.num_orbitals, problem.num_particles
        return fci.direct_spin1.energy(integrals.one_body[0], integrals.two_body[0], vector, *shape)

    indices, unit = np.arange(len(members))[-2:], np.eye(len(members))
    first, second = unit[indices]
    expected = [energy(first), energy(np.cos(theta) * first + np.sin(theta) * second)]
    pauli = hamiltonian.pauli
    measured = [
        Statevector(template.circuit.assign_parameters(row[template.columns])).expectation_value(
            pauli.measured_part()
        )
        for row in template.rows(amplitudes, [theta], indices)
    ]
    np.testing.assert_allclose(np.real(measured) + pauli.constant, expected, atol=1e-7)
    known = template.exact_energies(hamiltonian, amplitudes, [theta], indices)
    np.testing.assert_allclose(known, expected, atol=1e-7)


@pytest.mark.parametrize("seed", [0, 1])
def test_planned_noise_gives_eigenvalues_the_error_that_was_asked_for(seed):
    rng, size, goal = np.random.default_rng(seed), 8, 1e-3
    couplings = rng.normal(scale=0.03, size=(size, size))
    matrix = np.diag(np.linspace(0, 1.5, size)) + couplings + couplings.T
    energies, vectors = np.linalg.eigh(matrix)
    variances = wanted_variances(energies, vectors, 2, goal)
    noise = np.triu(rng.normal(size=(4000, size, size)) * np.sqrt(variances))
    found = np.linalg.eigvalsh(matrix + noise + np.triu(noise, 1).swapaxes(1, 2))
    actual = np.sqrt(np.mean((found - energies)[:, :2] ** 2, axis=0))
    np.testing.assert_allclose(
        eigenvalue_errors(energies, vectors, variances, 2), actual, rtol=0.15
    )
    assert 0.7 * goal < actual.max() < 1.1 * goal
