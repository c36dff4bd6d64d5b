from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.transformers import ActiveSpaceTransformer
from scipy.stats import ortho_group

from qiskit_pqe.chemistry.mean_field import rotate
from qiskit_pqe.formats import read_fcidump
from qiskit_pqe.interop.integrals import from_nature
from tests.formats.saving import EXAMPLES, read, resaved
from tests.molecules import chain, fci_energies, molecule

H3 = "H 0 0 0; H 0 0 0.9; H 0 0.7 1.7"
HEADER = "&FCI NORB=2,NELEC=2,MS2=0,\n ORBSYM=1,5,\n ISYM=1,\n&END\n"
BODY = "0.675 1 1 1 1\n0.181 2 1 2 1\n0.664 2 2 1 1\n0.697 2 2 2 2\n-1.25 1 1 0 0\n-0.476 2 2 0 0\n"
CORE = "0.714 0 0 0 0\n"
LEVELS = "-0.575 1 0 0 0\n0.671 2 0 0 0\n"
H2 = HEADER + BODY + CORE


def integrals_of(problem):
    return from_nature(problem.hamiltonian.electronic_integrals)


def content(problem):
    integrals = integrals_of(problem)
    arrays = [array.tolist() for array in (*integrals.one_body, *integrals.two_body)]
    return arrays, problem.num_particles, problem.nuclear_repulsion_energy


def block(array, *numbers):
    """List an array's entries, each axis numbered by its own sequence."""
    lines = ""
    for index in product(*map(range, array.shape)):
        labels = [axis[k] for axis, k in zip(numbers, index, strict=True)] + [0, 0]
        if index[0] >= index[1] and abs(array[index]) > 1e-13:
            lines += f"{array[index]:.14E} {' '.join(map(str, labels[:4]))}\n"
    return lines


def dump(problem, layout="restricted", integrals=None):
    integrals = integrals or integrals_of(problem)
    size, (alpha, beta) = integrals.num_orbitals, problem.num_particles
    (h_a, h_b), (aa, ab, bb) = integrals.one_body, integrals.two_body
    plain = range(1, size + 1)
    a, b, keys = {
        "restricted": (plain, plain, f"NORB={size}"),
        "blocks": (plain, plain, f"NORB={size}, IUHF=1"),
        "stacked": (plain, range(size + 1, 2 * size + 1), f"NORB={size}"),
        "alternating": (range(1, 99, 2), range(2, 99, 2), f"NORB={2 * size}, UHF=.TRUE."),
    }[layout]
    parts = [block(aa, a, a, a, a), block(bb, b, b, b, b), block(ab, a, a, b, b)]
    parts += [block(h_a, a, a), block(h_b, b, b), f"{problem.nuclear_repulsion_energy} 0 0 0 0\n"]
    if layout == "restricted":
        parts = [parts[0], parts[3], parts[5]]
    if layout == "alternating":
        parts.insert(0, block(ab.transpose(2, 3, 0, 1), b, b, a, a))
    separator = "0.0 0 0 0 0\n" if layout == "blocks" else ""
    return f"&FCI {keys}, NELEC={alpha + beta}, MS2={alpha - beta}\n/\n" + separator.join(parts)


@cache
def sample(layout):
    return dump(molecule(H3, spin=1, method="rohf" if layout == "restricted" else "uhf"), layout)


def assert_same_physics(ours, theirs):
    assert ours.num_particles == theirs.num_particles
    assert ours.reference_energy == pytest.approx(theirs.reference_energy, abs=1e-8)
    assert fci_energies(ours) == pytest.approx(fci_energies(theirs), abs=1e-8)


def test_two_orbitals_by_hand():
    problem = read(read_fcidump, H2)
    bonding, antibonding = 2 * -1.25 + 0.675, 2 * -0.476 + 0.697
    lowest = np.linalg.eigvalsh([[bonding, 0.181], [0.181, antibonding]])[0]
    assert problem.reference_energy == pytest.approx(bonding + 0.714)
    assert fci_energies(problem) == pytest.approx(lowest + 0.714)
    np.testing.assert_allclose(problem.orbital_energies, [-0.575, 0.671], atol=1e-12)


def test_example_is_the_h4_chain():
    assert_same_physics(read_fcidump(EXAMPLES / "h4.fcidump"), molecule(chain(4, 1.0), "sto3g"))


@pytest.mark.parametrize(
    "text",
    [
        "$FCI NORB = 2 NELEC = 2 MS2 = 0 ORBSYM=2*1 UHF=.FALSE. $END\n" + BODY + CORE,
        "made by hand\n&FCI\nNORB=\n2,\nNELEC=2 ! a/b\nSYMLZ=2*0, IUHF=0\n/\n" + BODY + CORE,
        HEADER + BODY + CORE + LEVELS,
        HEADER + BODY + LEVELS + CORE,
        HEADER + CORE + BODY,
        HEADER + BODY.replace("-1.25", "0.0 0 0 0 0\n-1.25") + CORE,
        H2.replace("\n", "\n\n"),
        H2.replace("0.675", "6.75D-01").replace("0.181", "0,181"),
        H2.replace("2 1 2 1", "1 2 2 1").replace("2 2 1 1", "1 1 2 2"),
        HEADER + "0.181 1 2 1 2\n" + BODY + BODY + CORE + CORE,
        HEADER + (BODY + CORE).replace(" ", ", "),
    ],
)
def test_dialects(text):
    assert content(read(read_fcidump, text)) == content(read(read_fcidump, H2))


@pytest.mark.parametrize("layout", ["blocks", "stacked", "alternating"])
def test_unrestricted_layouts(layout):
    ours, theirs = read(read_fcidump, sample(layout)), molecule(H3, spin=1, method="uhf")
    assert_same_physics(ours, theirs)
    assert ours.properties.angular_momentum is None
    mapped = [JordanWignerMapper().map(p.hamiltonian.second_q_op()) for p in (ours, theirs)]
    np.testing.assert_allclose(*(operator.to_matrix() for operator in mapped), atol=1e-7)


@pytest.mark.parametrize(
    ("atoms", "spin", "method"),
    [("N 0 0 0; N 0 0 1.1", 0, "rhf"), ("O 0 0 0; O 0 0 1.2", 2, "rohf"), (H3, 1, "uhf")],
)
@given(seed=st.integers(0, 999))
@settings(max_examples=4)
def test_finds_hartree_fock_among_shuffled_orbitals(atoms, spin, method, seed):
    theirs = molecule(atoms, spin=spin, method=method)
    integrals, rng = integrals_of(theirs), np.random.default_rng(seed)
    alpha, beta = (rng.permutation(np.eye(integrals.num_orbitals)) for _ in range(2))
    shuffled = rotate(integrals, (alpha, beta if method == "uhf" else alpha))
    ours = read(read_fcidump, dump(theirs, "blocks" if method == "uhf" else "restricted", shuffled))
    assert ours.reference_energy == pytest.approx(theirs.reference_energy, abs=1e-8)
    kept = [np.sort(i.one_body[0].ravel()) for i in (integrals_of(ours), integrals)]
    np.testing.assert_allclose(*kept, atol=1e-11)


def test_keeps_the_files_solution_when_a_stretched_bond_has_several():
    theirs = molecule("N 0 0 0; N 0 0 3", "sto3g")
    ours = read(read_fcidump, dump(theirs))
    assert ours.reference_energy == pytest.approx(theirs.reference_energy, abs=1e-8)


def test_solves_a_mean_field_for_other_orbitals():
    theirs, mixing = molecule(chain(4, 1.0)), ortho_group.rvs(4, random_state=0)
    text = dump(theirs, integrals=rotate(integrals_of(theirs), (mixing, mixing)))
    assert_same_physics(read(read_fcidump, text), theirs)


@pytest.mark.parametrize("hopping", [1.0, 0.0])
def test_hubbard_sites(hopping):
    text = "&FCI NORB=4, NELEC=4 /\n" + "".join(f"4.0 {k} {k} {k} {k}\n" for k in range(1, 5))
    text += "".join(f"{-hopping} {k} {k + 1} 0 0\n" for k in range(1, 4)) + "0.0 0 0 0 0"
    problem = read(read_fcidump, text)
    one_body, two_body = -hopping * (np.eye(4, k=1) + np.eye(4, k=-1)), np.zeros((4,) * 4)
    two_body[np.diag_indices(4, 4)] = 4
    # At half filling each site holds half an electron of each spin, and so costs U/4.
    assert problem.reference_energy == pytest.approx(2 * np.linalg.eigvalsh(one_body)[:2].sum() + 4)
    exact = fci.direct_spin1.kernel(one_body, two_body, 4, (2, 2))[0]
    assert fci_energies(problem) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(("charge", "spin"), [(0, 2), (1, None), (-1, 1)])
def test_another_charge_or_spin(charge, spin):
    ours = read_fcidump(EXAMPLES / "h4.fcidump", charge=charge, spin=spin)
    assert_same_physics(ours, molecule(chain(4, 1.0), "sto3g", charge=charge, spin=spin or 1))


def test_more_beta_than_alpha_electrons():
    ours = read(read_fcidump, sample("restricted").replace("MS2=1", "MS2=-1"))
    assert ours.num_particles == (1, 2)
    assert ours.reference_energy == pytest.approx(molecule(H3, spin=1).reference_energy)


def test_odd_electrons_with_zero_spin_ask_for_it():
    text = sample("stacked").replace("MS2=1", "MS2=0")
    with pytest.raises(ValueError, match="such as spin=1"):
        read(read_fcidump, text)
    assert read(read_fcidump, text, spin=1).num_particles == (2, 1)


@pytest.mark.parametrize(("method", "layout"), [("rohf", "restricted"), ("uhf", "blocks")])
def test_active_space_matches_natures(method, layout):
    whole = molecule(chain(5, 1.0), spin=1, method=method)
    transformer, text = ActiveSpaceTransformer((2, 1), 3), dump(whole, layout)
    ours = read(read_fcidump, text, active_space=(3, 3))
    assert_same_physics(ours, transformer.transform(whole))
    assert_same_physics(ours, transformer.transform(read(read_fcidump, text)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BODY, "no header"),
        (H2.replace("&END", ""), "line 1: the header has no &END"),
        (H2.replace("NELEC=2,", ""), "line 1: the header has no NELEC"),
        (H2.replace("NELEC=2", "NELEC=5"), "line 1: NELEC must be"),
        (H2.replace("MS2=0", "MS2=4"), "line 1: MS2 must be"),
        (H2.replace("ISYM=1", "NORB=3"), "line 3: NORB is given twice"),
        (H2.replace("NORB=2", "NORB=1000000000"), "line 1: NORB must be"),
        (H2.replace("NORB=2", "NORB=40"), "over the limit of 32.*active_space"),
        (H2.replace("NORB=2", "NORB=3"), "no integral has orbital 3"),
        (H2.replace("NORB=2", "NORB=1"), "line 6: .* out of range for NORB=1"),
        (H2.replace("2 2 2 2", "3 3 3 3"), "line 8: .* out of range"),
        (H2.replace("2 2 2 2", "2 2 2 9"), "line 8: .* out of range"),
        (H2.replace("2 2 2 2", "2 2 2 -2"), "line 8: the indices"),
        (H2.replace("2 2 2 2", "2 0 2 2"), "line 8: these indices name no integral"),
        (H2.replace("0.697", "NaN"), "line 8: the value 'NaN'"),
        (H2.replace("0.697", "(0.697,0.1)"), "line 8: .* complex"),
        (H2.replace("0.697", "0.697 0.1"), "line 8: .* complex"),
        (H2.replace("ISYM=1", "TREL=.TRUE."), "line 3: TREL marks relativistic"),
        (H2.replace("ISYM=1", "IUHF=1"), "line 11: .* 1 of the 6"),
        (H2.replace("ISYM=1", "UHF=.TRUE."), "line 6: this turns α into β"),
        (H2 + "0.2 1 2 1 2", "line 12: the value 0.2 conflicts with 0.181 on line 6"),
        (H2 + "0.5 0 0 0 0", "line 12: the value 0.5 conflicts with 0.714 on line 11"),
        (HEADER + BODY, "line 10: the file ends without the core energy"),
        (H2[:-3], "line 11: .* cut short"),
        (HEADER + CORE + BODY[:28], "line 7: .* without one-electron integrals"),
    ],
)
def test_refusals_name_the_line_and_the_cause(text, message):
    with pytest.raises(ValueError, match=f"input.dat.*{message}") as caught:
        read(read_fcidump, text)
    assert "\n" not in str(caught.value)


LAYOUTS = st.sampled_from(["restricted", "blocks", "stacked", "alternating"])


@settings(max_examples=60)
@given(LAYOUTS, st.data())
def test_resaving_changes_nothing(layout, data):
    saved = data.draw(resaved("! modèle\n" + sample(layout)))
    assert content(read(read_fcidump, saved)) == content(read(read_fcidump, sample(layout)))


@settings(max_examples=200)
@given(LAYOUTS, st.data())
def test_a_cut_is_refused_unless_only_orbital_energies_are_lost(layout, data):
    whole = sample(layout)
    text = whole + LEVELS
    line_ends = [k for k, character in enumerate(text) if character == "\n"]
    end = data.draw(st.integers(0, len(text)) | st.sampled_from(line_ends[::-1]))
    if end >= len(whole) - 1 and (end in line_ends or end - 1 in line_ends):
        assert content(read(read_fcidump, text[:end])) == content(read(read_fcidump, whole))
    else:
        with pytest.raises(ValueError, match="input.dat"):
            read(read_fcidump, text[:end])
