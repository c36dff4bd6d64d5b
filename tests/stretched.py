"""Stretched molecules on which the published update struggles."""

from tests.molecules import beh2, chain, h2, molecule

#: Molecule, bond length in Å, and the dUCCSD energy that BFGS reaches. The energies come from
#: ``python -m benchmarks stretched.fixed``, to within 5 µEh.
STRETCHED = [
    ("H4", 2.0, -1.911182),
    ("H4", 2.5, -1.88501),
    ("H4", 3.0, -1.884224),
    ("H4", 4.0, -1.883934),
    ("H6", 2.0, -2.862073),
    ("H6", 2.5, -2.829583),
    ("H6", 3.0, -2.826222),
    ("H6", 4.0, -2.826229),
    ("BeH2", 2.5, -15.502198),
    ("BeH2", 3.0, -15.478726),
    ("BeH2", 3.5, -15.488081),
    ("BeH2", 4.0, -15.495789),
    ("LiH", 4.0, -7.872965),
    ("LiH", 5.0, -7.871298),
    ("N2", 1.6, -107.511172),
    ("N2", 2.0, -107.432265),
    ("N2", 2.5, -107.420745),
    ("N2", 3.0, -107.42063),
    ("H2", 7.4, -0.933164),
]


def stretched(name, distance):
    if name == "H2":
        return h2(distance)
    if name == "N2":
        return molecule(f"N 0 0 0; N 0 0 {distance}", "sto3g", active=(6, 6))
    if name == "LiH":
        return molecule(f"Li 0 0 0; H 0 0 {distance}")
    return molecule(beh2(distance) if name == "BeH2" else chain(int(name[1:]), distance))
