import pytest
from hypothesis import given, settings

from qiskit_pqe.formats import read_xyz
from tests.formats.saving import EXAMPLES, read, resaved

ATOMS = "Li 0.0 0.0 -0.25\nH 0.0 1.5 1.0\n"
LIH = (("Li", "H"), [[0, 0, -0.25], [0, 1.5, 1]])
TWO_FRAMES = f"2\nhydrure étiré, 1.95 Å\n{ATOMS}2\n\n{ATOMS}"


def frames(content):
    return [(frame.symbols, frame.coordinates.tolist()) for frame in read(read_xyz, content)]


@pytest.mark.parametrize(
    "text",
    [
        ATOMS,
        f"2\n{ATOMS}",
        f"Lithium hydride\n{ATOMS}",
        f"\n2 atoms\n\n{ATOMS}\n\n",
        f"2\n17\n{ATOMS}",
        f"2\n0 1\n{ATOMS}",
        f"2\nH 1.5 apart\n{ATOMS}",
        f"2\n# a remark\n{ATOMS}# another\n",
        f"2\nProperties=species:S:1:pos:R:3\n{ATOMS}",
        "2\n\n3 0 0 -2.5D-1\n1 0 1.5 1",
        "2\n\nLI1 0 0 -.25 0.3 frozen\nh_2 0 1.5 1 # the anion",
        "2\n\nLi 0,0 0,0 -0,25\nD 0 1,5 1",
        '"Li","0","0","-0.25"\n"H","0","1.5","1"',
        "2;;;\n;;;\nLi;0;0;-0,25\nH;0;1,5;1",
        "2,,,\n,,,\nLi,0,0,-0.25\nH 0, 1.5, 1",
    ],
)
def test_ways_of_writing_one_molecule(text):
    assert frames(text) == [LIH]


def test_frames_and_comments():
    text = f"2\nfirst\n{ATOMS}\n\n2\n{ATOMS}2\n3\n{ATOMS}"
    assert frames(text) == [LIH] * 3
    assert [frame.comment for frame in read(read_xyz, text)] == ["first", "", "3"]
    assert read(read_xyz, TWO_FRAMES.encode("cp1252"))[0].comment == "hydrure étiré, 1.95 Å"
    assert frames(f"2\n水素化リチウム\n{ATOMS}".encode("shift_jis")) == [LIH]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"3\n\n{ATOMS}", "line 1: the count is 3 but 2 atoms"),
        (f"1\n\n{ATOMS}", "line 1: the count is 1 but 2 atoms"),
        (f"1\n{ATOMS}", "reword line 2"),
        (f"3\n\n{ATOMS}2\n\n{ATOMS}", "line 1: the count is 3"),
        (f"{'9' * 5000}\n\n{ATOMS}", "line 1: the atom count must be"),
        ("0\n\n", "line 1: the atom count must be"),
        ("only words", "found 0"),
        ("1\n\nXx 0 0 0", "line 3: 'Xx' is not an element"),
        ("1\n\nH 0 0 nan", "line 3: the coordinate 'nan'"),
        ("1\n\nH 0 0 1+1", "line 3: the coordinate '1\\+1'"),
        (f"H 0 0\n{ATOMS}", "line 1: expected an element and three"),
        ("1\n\nH,0,0,0,74", "line 3: .* several ways"),
        ("1\n\nH 0 0,74", "line 3: .* several ways"),
        (f"{ATOMS}\n{ATOMS}", "line 3: this may or may not end a frame"),
        (f"{ATOMS}2\n\n{ATOMS}", "line 1: expected an atom count"),
        ("Li 3.0 0 0 0\nH 1.0 0 0 1.6", "another column"),
        ("1 3 0 0 0\n2 1 0 0 1.6", "another column"),
        ("1\nProperties=species:S:1:mass:R:1:pos:R:3\nH 1.008 0 0 0", "another column"),
    ],
)
def test_refusals_name_the_line_and_the_cause(text, message):
    with pytest.raises(ValueError, match=f"input.dat.*{message}") as caught:
        frames(text)
    assert "\n" not in str(caught.value)


@settings(max_examples=100)
@given(resaved(TWO_FRAMES))
def test_resaving_changes_nothing(content):
    assert frames(content) == [LIH] * 2


def test_a_cut_is_refused_unless_it_falls_in_or_after_the_last_number_of_a_frame():
    for end in range(len(TWO_FRAMES)):
        text = TWO_FRAMES[:end]
        if text.rstrip().endswith(("1.5 1", "1.5 1.", "1.5 1.0")):
            assert frames(text) == [LIH] * text.count("Li")
        else:
            with pytest.raises(ValueError, match="input.dat"):
                frames(text)


def test_scan_example():
    spacings = [frame.coordinates[1, 2] for frame in read_xyz(EXAMPLES / "h4_scan.xyz")]
    assert spacings == [0.75, 1, 1.25, 1.5, 2, 2.5]
