"""The string simulator against PySCF and against Qiskit Nature's operators as matrices."""

import pickle
from functools import cache
from itertools import combinations
from math import comb

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyscf import fci
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.operators import FermionicOp
from qiskit_nature.second_q.properties import AngularMomentum
from scipy.linalg import expm

from qiskit_pqe.ansatz.bits import parity, to_mask
from qiskit_pqe.ansatz.excitations import excitation_to
from qiskit_pqe.engines.dense.space import basis_vector
from qiskit_pqe.engines.dense.strings import StringSpace
from qiskit_pqe.operators.integrals import Integrals

seeds = st.integers(0, 2**32 - 1)


@st.composite
def sectors(draw, max_orbitals):
    """Orbitals, a reference, and symmetries that may or may not treat both spins alike."""
    n = draw(st.integers(1, max_orbitals))
    rng = np.random.default_rng(draw(seeds))
    alpha, beta = rng.integers(1 << n, size=2).tolist()
    alike = rng.integers(1 << n, size=draw(st.integers(0, 2))) * ((1 << n) + 1)
    unlike = rng.integers(1 << 2 * n, size=draw(st.sampled_from([0, 0, 1, 2, n])))
    return n, alpha | draw(st.sampled_from([alpha, beta])) << n, alike.tolist() + unlike.tolist()


def random_integrals(n, rng, restricted=False):
    """Integrals with no symmetry, of which a space must keep the part within its sector."""

    def one_body():
        h = rng.normal(size=(n, n))
        return h + h.T

    def two_body(same_spin):
        g = rng.normal(size=(n,) * 4)
        g = g + g.transpose(2, 3, 0, 1) if same_spin else g
        g = g + g.transpose(1, 0, 2, 3)
        return g + g.transpose(0, 1, 3, 2)

    if restricted:
        return Integrals.restricted(one_body(), two_body(True), rng.normal())
    blocks = two_body(True), two_body(False), two_body(True)
    return Integrals((one_body(), one_body()), blocks, rng.normal())


def random_excitations(space, rng, count):
    """Excitations between random determinants, so of any rank and direction."""
    pairs = rng.choice(space.determinants(), (count, 2)).tolist()
    return [excitation_to(first, second) for first, second in pairs if first != second]


def electrons(n, reference):
    return (reference % (1 << n)).bit_count(), (reference >> n).bit_count()


def to_pyscf(space, n, reference, vector):
    """Return a vector as PySCF's matrix, and where its coefficients stand there."""
    halves = space.determinants() % (1 << n), space.determinants() >> n
    strings = [fci.cistring.make_strings(range(n), count) for count in electrons(n, reference)]
    where = tuple(map(np.searchsorted, strings, np.array(halves, np.int64)))
    matrix = np.zeros([len(listed) for listed in strings])
    matrix[where] = vector
    return matrix, where


def in_space(space, operator):
    where = space.determinants().astype(int)
    return JordanWignerMapper().map(operator).to_matrix(sparse=True)[where][:, where].toarray().real


@cache
def generator(excitation, n):
    holes, particles = excitation
    label = " ".join([f"+_{a}" for a in particles] + [f"-_{i}" for i in reversed(holes)])
    tau = FermionicOp({label: 1.0}, num_spin_orbitals=2 * n)
    return tau - tau.adjoint()


@given(sectors(6))
@example((3, 0b001011, [0b000111, 0b111000, 0b010010, 0b010010, 0b101101, 0]))
@example((3, 0b001011, [1 << k for k in range(6)]))
@settings(max_examples=100)
def test_holds_exactly_the_sector(sector):
    n, reference, symmetries = sector
    space = StringSpace(random_integrals(n, np.random.default_rng(0)), reference, symmetries)
    expected = [
        d
        for d in range(1 << 2 * n)
        if electrons(n, d) == electrons(n, reference)
        and not any(parity(mask & (d ^ reference)) for mask in symmetries)
    ]
    assert sorted(space.determinants().tolist()) == expected
    assert space.index(space.determinants()).tolist() == list(range(len(expected)))
    assert space.size == len(expected)


@given(sectors(8), st.booleans(), seeds)
@example((1, 0b11, []), True, 0)
@example((4, 0x00, []), False, 0)
@example((4, 0xFF, [0x33]), False, 0)
@example((4, 0x05, [0x66]), True, 0)
@example((4, 0x6F, []), False, 0)
@example((8, 0x0F0F, [0xAAAA]), True, 0)
@example((8, 0x0F0F, [0x0003, 0x0300, 0x0011, 0x1100, 0x2424, 0x8888]), True, 0)
@example((32, 1 << 63 | 1 << 31 | 1, [0xAAAAAAAA_AAAAAAAA]), True, 0)
@settings(max_examples=100)
def test_product_and_density_match_pyscf(sector, restricted, seed):
    n, reference, symmetries = sector
    rng = np.random.default_rng(seed)
    integrals, counts = random_integrals(n, rng, restricted), electrons(n, reference)
    space = StringSpace(integrals, reference, symmetries)
    vector = rng.normal(size=space.size)
    matrix, where = to_pyscf(space, n, reference, vector)
    if sum(counts):
        absorbed = fci.direct_uhf.absorb_h1e(integrals.one_body, integrals.two_body, n, counts, 0.5)
        product = fci.direct_uhf.contract_2e(absorbed, matrix, n, counts).reshape(matrix.shape)
    else:
        product = np.zeros_like(matrix)
    expected = product[where] + integrals.constant * vector
    np.testing.assert_allclose(space.multiply(vector), expected, atol=1e-9)
    density = fci.direct_spin1.make_rdm1s(matrix, n, counts)
    np.testing.assert_allclose(space.one_body_density(vector), density, atol=1e-9)


@given(sectors(5), st.booleans(), seeds)
@example((1, 0b01, []), False, 0)
@example((4, 0x30, []), False, 0)
@example((4, 0x3F, []), True, 0)
@example((5, 0b00011_00111, [0b01010_01010]), True, 1)
@settings(max_examples=40)
def test_rotations_match_matrix_exponentials(sector, from_determinant, seed):
    n, reference, symmetries = sector
    rng = np.random.default_rng(seed)
    space = StringSpace(random_integrals(n, rng), reference, symmetries)
    excitations = random_excitations(space, rng, 6)
    amplitudes = rng.uniform(-4, 4, len(excitations)) * (rng.random(len(excitations)) < 0.8)
    unitary = np.eye(space.size)
    for excitation, amplitude in zip(excitations, amplitudes, strict=True):
        unitary = expm(amplitude * in_space(space, generator(excitation, n))) @ unitary
    start = basis_vector(space, reference) if from_determinant else rng.normal(size=space.size)
    program = space.compile(excitations)
    for inverse, matrix in ((False, unitary), (True, unitary.T)):
        vector = start.copy()
        space.rotate(vector, program, amplitudes, inverse)
        np.testing.assert_allclose(vector, matrix @ start, atol=1e-11)


def test_rotates_the_highest_of_64_modes():
    reference = to_mask([0, 5, 63])
    space = StringSpace(random_integrals(32, np.random.default_rng(0), True), reference)
    vector = basis_vector(space, reference)
    space.rotate(vector, space.compile([((0, 63), (31, 32))]), np.array([0.3]), False)
    # The α electron passes the one in orbital 5.
    excited = basis_vector(space, to_mask([5, 31, 32]))
    expected = np.cos(0.3) * basis_vector(space, reference) - np.sin(0.3) * excited
    np.testing.assert_allclose(vector, expected, atol=1e-15)


@given(sectors(4), st.sampled_from(["none", "noisy", "general"]), seeds)
@example((4, 0x37, [0xAA]), "general", 0)
@example((4, 0x33, [0x5A]), "noisy", 0)
@example((3, 0b000_111, []), "general", 0)
def test_spin_square_matches_nature(sector, kind, seed):
    n, reference, symmetries = sector
    rng = np.random.default_rng(seed)
    space = StringSpace(random_integrals(n, rng), reference, symmetries)
    general = rng.normal(size=(n, n))
    overlap = {"none": None, "noisy": np.eye(n) + 1e-15 * general, "general": general}[kind]
    matrix = in_space(space, AngularMomentum(n, overlap).second_q_ops()["AngularMomentum"])
    vector = rng.normal(size=space.size)
    assert space.spin_square(vector, overlap) == pytest.approx(vector @ matrix @ vector, abs=1e-9)


def test_spin_square_matches_pyscf():
    rng = np.random.default_rng(0)
    space = StringSpace(random_integrals(8, rng), 0x071F, [0xAAAA])
    vector = rng.normal(size=space.size)
    vector /= np.linalg.norm(vector)
    expected = fci.spin_square(to_pyscf(space, 8, 0x071F, vector)[0], 8, (5, 3))[0]
    assert space.spin_square(vector) == pytest.approx(expected, abs=1e-11)


def test_diagonal_hamiltonian_lists_none_of_its_many_strings():
    energies = np.arange(32.0)
    integrals = Integrals.restricted(np.diag(energies), np.zeros((32,) * 4))
    space = StringSpace(integrals, 0x0000FFFF_FFFF0000, [1 << k for k in range(64)])
    assert space.multiply(np.ones(1)) == [energies.sum()]


def test_separate_fragments_add_their_energies():
    """Each fragment has two orbitals of opposite symmetry and two electrons, as H2 does."""
    rng, count = np.random.default_rng(0), 10
    n = 2 * count
    h, g = np.zeros((n, n)), np.zeros((n,) * 4)
    symmetries, excitations, energy = [], [], 0.0
    amplitudes = rng.normal(size=count)
    for i, t in enumerate(amplitudes):
        a = i + count
        h[i, i], h[a, a], g[i, i, i, i], g[a, a, a, a], exchange = rng.normal(size=5)
        g[i, a, i, a] = g[a, i, i, a] = g[i, a, a, i] = g[a, i, a, i] = exchange
        symmetries += [to_mask(modes) for modes in combinations((i, a, i + n, a + n), 2)]
        excitations.append(((i, i + n), (a, a + n)))
        energy += np.cos(t) ** 2 * (2 * h[i, i] + g[i, i, i, i]) + np.sin(2 * t) * exchange
        energy += np.sin(t) ** 2 * (2 * h[a, a] + g[a, a, a, a])
    reference = to_mask(range(count)) * ((1 << n) + 1)
    space = StringSpace(Integrals.restricted(h, g), reference, symmetries)
    vector = basis_vector(space, reference)
    space.rotate(vector, space.compile(excitations), amplitudes, False)
    assert space.size == 2**count
    assert vector @ space.multiply(vector) == pytest.approx(energy, abs=1e-11)
    assert space.spin_square(vector) == pytest.approx(0, abs=1e-11)


@pytest.fixture(scope="module")
def space():
    return StringSpace(random_integrals(4, np.random.default_rng(0)), 0x33, [0xAA])


def test_pickles_with_its_program(space):
    program = space.compile([((0,), (2,))])
    results = []
    for copy, compiled in ((space, program), pickle.loads(pickle.dumps((space, program)))):
        vector = basis_vector(copy, 0x33)
        copy.rotate(vector, compiled, np.ones(1), False)
        results.append(copy.multiply(vector))
    np.testing.assert_array_equal(*results)


def test_multiplies_a_strided_vector(space):
    columns = np.random.default_rng(0).normal(size=(space.size, 2))
    np.testing.assert_array_equal(space.multiply(columns[:, 0]), space.multiply(columns[:, 0] + 0))


@pytest.mark.parametrize("determinant", [0x37, 0x35, 0x133])
def test_refuses_a_determinant_outside_the_sector(space, determinant):
    with pytest.raises(ValueError, match="not in the sector"):
        space.index(np.array([0x33, determinant], np.uint64))


@pytest.mark.parametrize(
    ("excitation", "message"),
    [
        (((0,), (3,)), "does not conserve"),
        (((0,), (6,)), "does not conserve"),
        (((0, 2), (4, 6)), "does not conserve"),
        (((0, 1), (1, 2)), "distinct"),
        (((4,), (8,)), "below 8"),
        (((), ()), "distinct"),
    ],
)
def test_refuses_a_bad_excitation(space, excitation, message):
    with pytest.raises(ValueError, match=message):
        space.compile([((0,), (2,)), excitation])


def test_refuses_what_the_kernels_cannot_take(space):
    program, vector = space.compile([((0,), (2,))]), np.ones(space.size)
    integrals = random_integrals(4, np.random.default_rng(0))
    with pytest.raises(ValueError, match=r"vector of shape \(20,\), got \(19,\)"):
        space.multiply(vector[1:])
    with pytest.raises(TypeError, match="complex"):
        space.multiply(1j * vector)
    with pytest.raises(ValueError, match="overlap of shape"):
        space.spin_square(vector, np.eye(3))
    with pytest.raises(ValueError, match="amplitudes of shape"):
        space.rotate(vector, program, np.ones(2), False)
    with pytest.raises(ValueError, match="in place"):
        space.rotate(vector[::-1], program, np.ones(1), False)
    with pytest.raises(ValueError, match="another sector"):
        StringSpace(integrals, 0x33).rotate(np.ones(comb(4, 2) ** 2), program, np.ones(1), False)
    with pytest.raises(ValueError, match="8 spin orbitals"):
        StringSpace(integrals, 0x133)
    with pytest.raises(ValueError, match="integrals of shape"):
        StringSpace(Integrals.restricted(np.eye(4), np.zeros((3,) * 4)), 0x33)
