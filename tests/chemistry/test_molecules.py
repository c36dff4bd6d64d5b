import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pyscf import fci, gto, mcscf, scf
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from qiskit_pqe import Geometry, molecule_problem, solve
from qiskit_pqe.chemistry.basis import build_molecule
from qiskit_pqe.chemistry.fock import first_occupations
from qiskit_pqe.chemistry.mean_field import rotate
from qiskit_pqe.chemistry.scf_cache import scf_cache
from qiskit_pqe.chemistry.stability import orbital_hessian
from qiskit_pqe.chemistry.symmetrise import symmetrised
from qiskit_pqe.interop.problems import system_of
from qiskit_pqe.operators.integrals import DeterminantEnergy
from tests.formats.test_molecule import WATER, geometry, integrals_of
from tests.molecules import fci_energies

METHANE = "C 0 0 0; H .63 .63 .63; H -.63 -.63 .63; H -.63 .63 -.63; H .63 -.63 -.63"
ETHYLENE = "C 0 0 .67; C 0 0 -.67; H 0 .92 1.23; H 0 -.92 1.23; H 0 .92 -1.23; H 0 -.92 -1.23"
ACETYLENE = "C 0 0 .6; C 0 0 -.6; H 0 0 1.66; H 0 0 -1.66"


def mean_field(atoms, **options):
    molecule = gto.M(atom=atoms, verbose=0, **{"basis": "sto-3g"} | options)
    return scf.RHF(molecule).run(conv_tol=1e-12)


@settings(max_examples=20, deadline=None)
@given(
    charge=st.integers(-2, 2),
    pairs_broken=st.integers(0, 1),
    frozen_core=st.booleans(),
    cut=st.none() | st.tuples(st.integers(0, 2), st.integers(0, 1)),
)
def test_any_charge_spin_core_and_active_space_matches_casci(
    charge, pairs_broken, frozen_core, cut
):
    atoms = "B 0 0 0; H 0.2 1 0.6; H 0 -1.1 0.5; H 0.3 0.1 -1.3"  # no symmetry, so no degeneracy
    spin = charge % 2 + 2 * pairs_broken
    beta = (8 - charge - spin) // 2
    frozen = int(frozen_core) if cut is None else max(beta - cut[0], frozen_core)
    electrons = (beta + spin - frozen, beta - frozen)
    size = 8 - frozen if cut is None else electrons[0] + cut[1]
    assume(sum(electrons))
    problem = molecule_problem(
        geometry(atoms),
        charge=charge,
        spin=spin if pairs_broken else None,
        frozen_core=frozen_core,
        active_space=None if cut is None else (sum(electrons), size),
    )
    field = mean_field(atoms, charge=charge, spin=spin)
    assert (problem.num_particles, problem.num_spatial_orbitals) == (electrons, size)
    assert problem.reference_energy == pytest.approx(field.e_tot, abs=1e-8)
    expected = mcscf.CASCI(field, size, electrons).run().e_tot
    assert fci_energies(problem) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize(
    ("atoms", "options", "energy"),
    [
        ("F 0 0 0; H 0 0 3", {}, -98.11604),
        ("Li 0 0 0; F 0 0 6", {}, -105.03511),
        # Plain PySCF's energy.
        ("Ti 0 0 0; O 0 0 1.62", {"basis": "def2-svp", "spin": 2}, -923.08866),
        ("Fe 0 0 0; O 0 0 1.62", {"basis": "def2-svp", "spin": 4}, -1336.92313),
    ],
)
def test_an_excited_scf_solution_is_left(atoms, options, energy):
    problem = molecule_problem(geometry(atoms), active_space=(4, 4 if options else 3), **options)
    assert problem.reference_energy == pytest.approx(energy, abs=1e-5)


@pytest.mark.parametrize(
    ("atoms", "spin"),
    [
        ("N 0 0 0; N 0 0 2.1", 0),
        ("C 0 0 0; N 0 0 1.3", 1),
        ("O 0 0 0; H 0 1.9 1.4; H 0 -1.9 1.4", 0),
    ],
)
def test_a_lower_solution_that_is_a_worse_reference_is_passed_over(atoms, spin):
    problem = molecule_problem(geometry(atoms), frozen_core=True)
    assert problem.reference_energy == pytest.approx(mean_field(atoms, spin=spin).e_tot, abs=1e-7)


@pytest.mark.parametrize("electrons", [(2, 2), (3, 1)])
def test_orbital_hessian_matches_finite_differences(electrons):
    integrals = integrals_of(molecule_problem(geometry(WATER), active_space=(6, 5)))
    filled = first_occupations(5, electrons)
    pairs = np.argwhere(filled.sum(axis=0)[:, None] < filled.sum(axis=0))
    direction = np.random.default_rng(0).normal(size=len(pairs))
    generator = np.zeros((5, 5))
    generator[tuple(pairs.T)] = direction
    turns = [expm(step * (generator - generator.T)) for step in (-1e-4, 0, 1e-4)]
    energies = [DeterminantEnergy(rotate(integrals, (u, u))).energy(filled) for u in turns]
    curvature = direction @ orbital_hessian(integrals, filled, pairs) @ direction
    assert curvature == pytest.approx(np.diff(energies, 2)[0] / 1e-8, rel=1e-5)


@pytest.mark.parametrize("atoms", [METHANE, WATER, ETHYLENE, ACETYLENE])
@settings(max_examples=3, deadline=None)
@given(seed=st.integers(0, 999), decimals=st.sampled_from([4, 6]))
def test_rounded_coordinates_keep_their_symmetry(atoms, seed, decimals):
    exact = geometry(atoms)
    turned = Rotation.random(random_state=seed).apply(exact.coordinates) + [0.31, -1.7, 0.05]
    rounded = Geometry(exact.symbols, turned.round(decimals))
    ours, theirs = (molecule_problem(g, frozen_core=True) for g in (rounded, exact))
    assert system_of(ours).point_group == system_of(theirs).point_group
    irreps = np.array(system_of(ours).mode_irreps[: ours.num_spatial_orbitals])
    pairs = irreps[:, None] ^ irreps
    assert np.abs(integrals_of(ours).two_body[0][np.not_equal.outer(pairs, pairs)]).max() < 1e-9
    assert ours.reference_energy == pytest.approx(theirs.reference_energy, abs=3e-5)


def test_a_deliberate_distortion_is_kept():
    water = geometry(WATER)
    water.coordinates[1, 1] += 0.001
    kept = symmetrised(water.symbols, water.coordinates)
    np.testing.assert_allclose(kept, water.coordinates, rtol=0, atol=1e-12)


def test_chosen_orbitals_match_casci():
    problem = molecule_problem(geometry(WATER), basis="6-31g", active_orbitals=[8, 2, 4, 6])
    casci = mcscf.CASCI(mean_field(WATER, basis="6-31g"), 4, 4)
    expected = casci.kernel(casci.sort_mo([2, 4, 6, 8], base=0))[0]
    assert fci_energies(problem) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("irrep", ["A1", "a2", "B1", "B2"])
def test_an_irrep_gives_its_lowest_state(irrep):
    problem = molecule_problem(geometry(WATER), charge=1, frozen_core=True, irrep=irrep)
    casci = mcscf.CASCI(mean_field(WATER, charge=1, spin=1, symmetry=True), 6, (4, 3))
    casci.fcisolver = fci.direct_spin1_symm.FCI(casci.mol).set(wfnsym=irrep.upper(), nroots=3)
    result = solve(problem, "spqe", omega=1e-4)
    assert result.total_energies[0] == pytest.approx(min(casci.kernel()[0]), abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"irrep": "Eg"}, "Choose from: A1, A2, B1, B2"),
        ({"irrep": "B2", "active_space": (2, 2)}, "No state .* has the irrep B2"),
        ({"active_orbitals": [4, 4, 5]}, "distinct numbers from 0 to 6"),
        ({"active_orbitals": [0, 5], "frozen_core": True}, "from 1 to 6, above the frozen core"),
        ({"active_orbitals": [5, 6]}, "hold no electrons"),
        ({"active_orbitals": [3, 5], "charge": 1}, r"Add the orbitals \[4\]"),
        ({"active_orbitals": [3, 5], "active_space": (4, 2)}, "make 2 electrons in 2 orbitals"),
        ({"ecp": "lanl2dz"}, "no core potential 'lanl2dz' for O or H"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        molecule_problem(geometry(WATER), **options)


@pytest.mark.parametrize(
    ("atom", "basis", "ecp", "functions", "electrons"),
    [
        ("H", "def2-SV(P)", None, 2, 1),
        ("C", "def2-SV(P)", None, 14, 6),
        ("Fe", "def2-sv(p)", None, 24, 26),
        ("I", "def2-SV(P)", None, 26, 25),
        ("I", "def2-svp@3s2p", None, 9, 25),
        ("Cu", "aug-cc-pVDZ-PP", None, 54, 19),
        ("C", "ccECP-cc-pVDZ", None, 13, 4),
        ("C", "bfd-vdz", None, 13, 4),
        ("Na", "sto-3g", "lanl2dz", 9, 1),
    ],
)
def test_basis_sets_bring_their_core_potentials(atom, basis, ecp, functions, electrons):
    molecule = build_molecule(geometry(f"{atom} 0 0 0"), basis, ecp)
    assert (molecule.nao, molecule.nelectron) == (functions, electrons)


def test_remembered_orbitals_need_no_scf(monkeypatch):
    saved = {}
    with scf_cache(saved):
        first = molecule_problem(geometry(WATER), frozen_core=True)
        monkeypatch.delattr(scf.hf, "kernel")
        again = molecule_problem(geometry(WATER), frozen_core=True)
        with pytest.raises(NameError):
            molecule_problem(geometry(WATER), charge=2)
    np.testing.assert_allclose(*(integrals_of(p).two_body[0] for p in (first, again)), atol=1e-14)
