import numpy as np
import pytest
from pyscf import fci
from scipy.stats import ortho_group

from qiskit_pqe.chemistry.gauge import fix_gauge
from qiskit_pqe.chemistry.mean_field import rotate, solve_mean_field
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.integrals import Integrals
from tests.molecules import chain, molecule


def hubbard(sites, interaction, hopping=1.0, ring=False, field=0.0):
    one_body = -hopping * np.eye(sites, k=1)
    one_body[0, -1] -= hopping * ring
    one_body = one_body + one_body.T
    two_body = np.zeros((sites,) * 4)
    two_body[np.diag_indices(sites, 4)] = interaction
    staggered = field * np.diag((-1.0) ** np.arange(sites))
    return Integrals((one_body + staggered, one_body - staggered), (two_body,) * 3)


def applied_to_first_determinant(integrals, electrons):
    """H|Φ0> by PySCF's FCI, indexed by α and β strings."""
    size = integrals.num_orbitals
    state = np.zeros([fci.cistring.num_strings(size, count) for count in electrons])
    state[0, 0] = 1
    tensors = fci.direct_uhf.absorb_h1e(
        integrals.one_body, integrals.two_body, size, electrons, 0.5
    )
    return fci.direct_uhf.contract_2e(tensors, state, size, electrons) + integrals.constant * state


@pytest.mark.parametrize(("spin", "method"), [(0, "rhf"), (2, "rohf"), (2, "uhf")])
def test_finds_hartree_fock_from_scrambled_orbitals(spin, method):
    problem = molecule(chain(4, 1.0), spin=spin, method=method)
    alpha, beta = ortho_group.rvs(4, size=2, random_state=1)
    integrals = from_nature(problem.hamiltonian.electronic_integrals)
    scrambled = rotate(integrals, (alpha, beta if method == "uhf" else alpha))
    solution = solve_mean_field(scrambled, problem.num_particles)
    assert solution.converged
    expected = problem.reference_energy - problem.nuclear_repulsion_energy
    assert solution.energy == pytest.approx(expected, abs=1e-9)
    assert rotate(scrambled, solution.orbitals).is_restricted == (method != "uhf")


@pytest.mark.parametrize(
    "model",
    [
        hubbard(4, 4.0),
        hubbard(4, 4.0, ring=True),
        hubbard(4, -4.0),
        hubbard(4, 4.0, hopping=0.0),
        hubbard(4, 4.0, ring=True, field=0.3),
    ],
    ids=["chain", "ring", "attractive", "atomic", "staggered"],
)
@pytest.mark.parametrize("electrons", [(2, 2), (1, 2), (1, 0), (4, 1), (0, 0), (4, 4)])
def test_energy_is_that_of_the_first_orbitals(model, electrons, capfd):
    solution = solve_mean_field(model, electrons)
    assert solution.converged
    for orbitals in solution.orbitals:
        np.testing.assert_allclose(orbitals.T @ orbitals, np.eye(4), atol=1e-10)
    image = applied_to_first_determinant(rotate(model, solution.orbitals), electrons)
    assert image[0, 0] == pytest.approx(solution.energy, abs=1e-9)
    if electrons == (2, 2) or not model.is_restricted:  # Brillouin's theorem
        np.testing.assert_allclose([*image[0, 1:], *image[1:, 0]], 0, atol=1e-5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("interaction", "energy"), [(4.0, 4.0), (-4.0, -8.0)])
def test_without_hopping_repulsion_spreads_pairs_and_attraction_binds_them(interaction, energy):
    solution = solve_mean_field(hubbard(4, interaction, hopping=0.0), (2, 2))
    assert solution.energy == pytest.approx(energy, abs=1e-8)


def test_strong_repulsion_on_which_diis_cycles():
    model = hubbard(5, 20.0)
    solution = solve_mean_field(model, (2, 2))
    assert solution.converged
    image = applied_to_first_determinant(rotate(model, solution.orbitals), (2, 2))
    np.testing.assert_allclose(image[0, 1:], 0, atol=1e-5)


def test_degenerate_shell_gives_the_same_orbitals_every_time():
    first, second = (solve_mean_field(hubbard(4, 4.0, ring=True), (2, 2)) for _ in range(2))
    np.testing.assert_array_equal(first.orbitals, second.orbitals)


def test_gauge_undoes_signs_and_rotations_within_a_level():
    orbitals, levels = ortho_group.rvs(4, random_state=2), np.array([0.0, 1.0, 1.0, 2.0])
    mixing = np.diag([-1.0, 1.0, 1.0, -1.0])
    mixing[1:3, 1:3] = ortho_group.rvs(2, random_state=3)
    expected = fix_gauge(orbitals, levels)
    np.testing.assert_allclose(fix_gauge(orbitals @ mixing, levels), expected, atol=1e-12)


def test_too_many_electrons():
    with pytest.raises(ValueError, match=r"0 to 2 electrons of each spin, got \(3, 1\)"):
        solve_mean_field(hubbard(2, 1.0), (3, 1))
