import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_pqe.chemistry.alignment import carry_amplitudes
from qiskit_pqe.chemistry.cluster import cluster_amplitudes
from qiskit_pqe.chemistry.mean_field import rotate
from qiskit_pqe.interop.integrals import from_nature
from tests.molecules import chain, molecule


@given(
    st.permutations([0, 1, 2]),
    st.permutations([3, 4, 5]),
    st.lists(st.sampled_from([-1.0, 1.0]), min_size=6, max_size=6),
)
def test_amplitudes_follow_orbitals_that_swap_and_change_sign(occupied, virtual, signs):
    old, near = (
        from_nature(molecule(chain(6, r)).hamiltonian.electronic_integrals) for r in (1.0, 1.02)
    )
    orbitals = np.eye(6)[:, occupied + virtual] * signs
    new, reference = rotate(near, (orbitals, orbitals)), 0b000111_000111
    carried = carry_amplitudes(cluster_amplitudes(old, reference, "mp2"), old, new, reference)
    for excitation, amplitude in cluster_amplitudes(new, reference, "mp2").items():
        assert carried.get(excitation, 0.0) == pytest.approx(amplitude, abs=4e-3)
