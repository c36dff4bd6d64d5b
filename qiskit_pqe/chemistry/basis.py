"""Checks a geometry and a basis set, and hands them to PySCF."""

import re
import warnings
from collections.abc import Callable

import numpy as np
from pyscf import gto
from scipy.linalg import eigvalsh
from scipy.spatial import KDTree

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.geometry import MAX_ATOMS, Geometry, atomic_number, element
from qiskit_pqe.diagnostics import Diagnostic, Remedy

#: The limits on a geometry, in Å: the distance between two atoms, and from the origin.
_CLOSEST, _FARTHEST = 0.01, 1e6
#: The atomic numbers at which a core is complete.
_NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)
# What PySCF's loaders raise for a name that they cannot resolve depends on how it is spelled.
_LOOKUP_ERRORS = (RuntimeError, LookupError, OSError, ValueError, TypeError, AssertionError)
#: Basis sets whose core potentials PySCF files under another name.
_POTENTIALS = {
    r"(ccecp(?:he|reg|28|36)?).+": r"\1",
    r"bfd.+": "bfd",
    r"(?:aug)?ccp(?:wc)?v(.)zpp": r"ccpv\1zpp",
    r"(?:ma)?def2m?(?:sv|tzv|qzv)[pd()]*": "def2svp",
    r"qavgvszps": "ecpqvszp",
}
#: def2-SV(P) is def2-SVP without the shell of highest angular momentum on these elements.
_UNPOLARISED = (1, *range(21, 31), *range(39, 49), *range(57, 81))
#: One element from each range that basis sets are made for, to tell if a name is known at all.
_SAMPLES = ("H", "C", "Na", "Cu", "Sr", "I", "Gd", "Au", "U")

#: PySCF's nested lists for an element's shells, or for its core potential.
_Table = list[list[float]]


def build_molecule(geometry: Geometry, basis: str, ecp: str | None = None) -> gto.Mole:
    """Return the neutral molecule as PySCF describes it.

    Args:
        geometry: The atoms.
        basis: The name of a basis set in PySCF.
        ecp: The name of effective core potentials. An element that has none under this name
            gets the one that belongs to the basis set, if any.

    Raises:
        ValueError: The geometry is impossible, a name is unknown, or an element would have core
            electrons but no functions for them.
    """
    symbols, coordinates = _checked_atoms(geometry)
    shells = {symbol: _checked_shells(basis, symbol) for symbol in dict.fromkeys(symbols)}
    potentials = {symbol: _core_potential(basis, ecp, symbol) for symbol in shells}
    if ecp is not None and not any(_look_up(gto.basis.load_ecp, ecp, s) for s in shells):
        raise ValueError(
            f"There is no core potential {ecp!r} for {' or '.join(shells)}. Use a name that PySCF "
            "knows, such as 'def2-svp', 'lanl2dz' or 'ccecp', or leave it out."
        )
    for symbol, potential in potentials.items():
        if not potential and not _has_core_functions(symbol, shells[symbol]):
            raise Diagnostic(
                "missing_core_potential",
                f"The basis set {basis!r} has no core functions for {symbol}, and no core "
                "potential was found for it.",
                (
                    Remedy("name one with {}", "ecp"),
                    Remedy("choose a basis set such as 'def2-svp'", "basis"),
                ),
            ).error(ValueError)
    return gto.M(
        atom=list(zip(symbols, coordinates.tolist(), strict=True)),
        basis=shells,
        ecp={symbol: potential for symbol, potential in potentials.items() if potential},
        unit="Angstrom",
        spin=None,
        verbose=0,
    )


def count_core_orbitals(molecule: gto.Mole) -> int:
    """Count the orbitals of each atom's noble-gas core that no core potential has replaced."""
    count = 0
    for atom in range(molecule.natm):
        replaced = molecule.atom_nelec_core(atom)
        core = max(z for z in _NOBLE_GASES if z < molecule.atom_charge(atom) + replaced)
        count += max(core - replaced, 0) // 2
    return int(count)


def _checked_atoms(geometry: Geometry) -> tuple[list[str], Floats]:
    """Return the element symbols and the coordinates in Å, or refuse the geometry."""
    if not isinstance(geometry, Geometry):
        raise TypeError(
            f"Expected one Geometry, such as read_xyz(path)[0], got {type(geometry).__name__}."
        )
    symbols = []
    for label in geometry.symbols:
        if (symbol := element(str(label))) is None:
            raise ValueError(f"{label!r} is not an element symbol or an atomic number.")
        symbols.append(symbol)
    coordinates = np.asarray(geometry.coordinates, dtype=float)
    if not 0 < len(symbols) <= MAX_ATOMS or coordinates.shape != (len(symbols), 3):
        raise ValueError(
            f"Expected 1 to {MAX_ATOMS} atoms with three coordinates each, got {len(symbols)} "
            f"symbols and coordinates of shape {coordinates.shape}."
        )
    if not np.all(np.abs(coordinates) <= _FARTHEST):
        raise ValueError(f"Coordinates must be finite and within {_FARTHEST:g} Å of the origin.")
    if pairs := KDTree(coordinates).query_pairs(_CLOSEST):
        i, j = min(pairs)
        raise ValueError(
            f"Atoms {i + 1} ({symbols[i]}) and {j + 1} ({symbols[j]}) are within {_CLOSEST} Å of "
            "each other. Remove or move one of them."
        )
    return symbols, coordinates


def _checked_shells(basis: str, symbol: str) -> _Table:
    """Return an element's shells, or say whether the name or only the element is unknown."""
    if shells := _look_up(_shells, basis, symbol):
        return shells
    if any(_look_up(_shells, basis, other) for other in _SAMPLES):
        raise ValueError(
            f"The basis set {basis!r} has no functions for {symbol}. Choose one that does, "
            "such as 'def2-svp'."
        )
    raise ValueError(
        f"Unknown basis set {basis!r}. Use a name that PySCF knows, such as 'sto-3g', '6-31g' or "
        "'cc-pvdz'. It knows more with the package basis-set-exchange installed."
    )


def _shells(basis: str, symbol: str) -> _Table:
    """Load an element's shells from PySCF, and derive those of def2-SV(P) from def2-SVP."""
    if _index_name(basis) != "def2sv(p)":
        return gto.format_basis({symbol: basis})[symbol]
    shells = _shells("def2-svp", symbol)
    highest = max(shell[0] for shell in shells) if atomic_number(symbol) in _UNPOLARISED else None
    return [shell for shell in shells if shell[0] != highest]


def _core_potential(basis: str, ecp: str | None, symbol: str) -> _Table | None:
    """Return the core potential that was named if it has the element, else the basis set's."""
    family = _index_name(basis).removeprefix("unc").partition("@")[0]
    matches = ((re.fullmatch(pattern, family), name) for pattern, name in _POTENTIALS.items())
    names = [ecp, basis, family, *(match.expand(name) for match, name in matches if match)]
    found = (_look_up(gto.basis.load_ecp, name, symbol) for name in names if name is not None)
    return next(filter(None, found), None)


def _index_name(name: str) -> str:
    """Spell a name as PySCF's index does."""
    return re.sub(r"[-_ ]", "", name.lower())


def _look_up(loader: Callable[[str, str], _Table], name: str, symbol: str) -> _Table | None:
    """Return what one of PySCF's loaders has for an element under a name, or None."""
    # PySCF would take anything but a name for the text of a basis set, and evaluate parts of it.
    if not isinstance(name, str) or not re.fullmatch(r"[\w+*(),@' -]+", name):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF suggests installing another package
        try:
            return loader(name, symbol)
        except _LOOKUP_ERRORS:
            return None


def _has_core_functions(symbol: str, shells: _Table) -> bool:
    """Tell whether the shells can describe a 1s orbital.

    One electron on a bare nucleus has the energy ``-Z²/2`` in hartree. A basis set for all
    electrons comes close to that, and one for the valence alone does not.
    """
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: shells}, spin=None, verbose=0)
    lowest = eigvalsh(atom.intor("int1e_kin") + atom.intor("int1e_nuc"), atom.intor("int1e_ovlp"))
    return bool(lowest[0] < -0.8 * atom.atom_charge(0) ** 2 / 2)
