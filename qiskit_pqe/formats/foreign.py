"""Names what people give in place of an XYZ file, so that a refusal can say what to do."""

import re

#: Each format, and a pattern that gives it away in a line of lower-case text.
_FORMATS = {
    "a Turbomole coord file (x y z element, in bohr)": r"^\$coord\b",
    "a Z-matrix": r"^[a-z]{1,2}\d*\n+[a-z]{1,2}\d*[ \t,]+(?:1|[a-z]{1,2}\d*)[ \t,]+[\w.]+$",
    "an MDL mol or SDF file": r"\bv[23]000$",
    "a PDB file": r"^(?:atom|hetatm)\s+\d+\s",
    "a Mol2 file": r"^@<tripos>",
    "a CIF file": r"^_atom_site",
    "a Molden file": r"^\[molden format\]",
    "an ORCA input": r"^\*\s*(?:xyz|int|gzmt)",
    "a Q-Chem input": r"^\$molecule\b",
    "a Gaussian input": r"^%(?:chk|mem|nproc\w*)\s*=",
}
_GHOST = re.compile(r"@[a-z]{1,2}\d*|gh\(\w+\)|(?:ghost|gh|x)[-_:.][a-z]\w*|\w+:|(?:\w+-)?bq\d*")
_DUMMY = re.compile(r"(?:xx?|du|da|0)\d*")


def other_format(lines: list[str]) -> str | None:
    """Return why a file cannot be read, if its first lines show it to be of another format."""
    text = "\n".join(lines[:200]).lower()
    for name, mark in _FORMATS.items():
        if re.search(mark, text, re.MULTILINE):
            return f"this is {name}, which is not read. Convert it to XYZ, as Open Babel does."
    return None


def not_an_element(label: str) -> str:
    """Say what a label is that names no element, as the rest of a sentence that begins with it."""
    if _GHOST.fullmatch(label.lower()):
        return (
            "is not an element but a ghost atom, basis functions without a nucleus, and these "
            "are not supported. Remove the line to solve the molecule in its own basis."
        )
    if _DUMMY.fullmatch(label.lower()):
        return "is not an element but a dummy atom, which only marks a position. Remove the line."
    return "is not an element symbol or an atomic number."
