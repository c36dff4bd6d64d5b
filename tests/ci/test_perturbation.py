import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, gto

from qiskit_pqe.chemistry.fock import first_occupations
from qiskit_pqe.ci.perturbation import brillouin_wigner_shift, mp2_energy, two_level_shifts
from qiskit_pqe.operators.integrals import Integrals


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 6), st.sampled_from([0.0, 0.01, 1.0]))
def test_the_shift_by_uncoupled_levels_is_that_of_their_matrix(seed, count, spread):
    rng = np.random.default_rng(seed)
    couplings, gaps = rng.normal(size=count) / 10, spread * rng.random(count)
    matrix = np.diag([0, *gaps])
    matrix[0, 1:] = matrix[1:, 0] = couplings
    shift = brillouin_wigner_shift(couplings**2, gaps)
    assert shift == pytest.approx(-np.linalg.eigvalsh(matrix)[0], abs=2e-6)
    alone = two_level_shifts(couplings**2, gaps)[0]
    assert alone == pytest.approx(-np.linalg.eigvalsh(matrix[:2, :2])[0], abs=1e-12)


def test_mp2_is_pyscfs_where_gaps_are_large():
    molecule = gto.M(atom="Li 0 0 0; H 0 0 1.6", verbose=0)
    field = molecule.RHF().run()
    orbitals = field.mo_coeff
    integrals = Integrals.restricted(
        orbitals.T @ field.get_hcore() @ orbitals,
        ao2mo.restore(1, ao2mo.kernel(molecule, orbitals), molecule.nao),
        molecule.energy_nuc(),
    )
    energy = mp2_energy(integrals, first_occupations(molecule.nao, molecule.nelec))
    assert energy == pytest.approx(field.MP2().run().e_tot, abs=1e-4)
