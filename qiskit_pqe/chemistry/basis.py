"""Checks a geometry and a basis set, and hands them to PySCF."""

import re
import warnings
from typing import Any

import numpy as np
from pyscf import gto
from scipy.linalg import eigvalsh
from scipy.spatial import KDTree

from qiskit_pqe.chemistry.geometry import MAX_ATOMS, Geometry, element

_CLOSEST, _FARTHEST = 0.01, 1e6  # Å
_NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)
# What PySCF's loaders raise for a name that they cannot resolve depends on how it is spelled.
_LOOKUP_ERRORS = (RuntimeError, LookupError, OSError, ValueError, TypeError, AssertionError)


def build_molecule(geometry: Geometry, basis: str) -> gto.Mole:
    """Return the neutral molecule, with the core potentials that belong to the basis set."""
    symbols, coordinates = _checked_atoms(geometry)
    # PySCF would take anything but a name for the text of a basis set, and evaluate parts of it.
    if not isinstance(basis, str) or not re.fullmatch(r"[\w+*(),@ -]+", basis):
        raise _unknown(basis)
    loaded = {symbol: _load(basis, symbol) for symbol in dict.fromkeys(symbols)}
    return gto.M(
        atom=list(zip(symbols, coordinates.tolist(), strict=True)),
        basis={symbol: shells for symbol, (shells, _) in loaded.items()},
        ecp={symbol: potential for symbol, (_, potential) in loaded.items() if potential},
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


def _checked_atoms(geometry: Geometry) -> tuple[list[str], np.ndarray]:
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


def _load(basis: str, symbol: str) -> tuple[Any, Any]:
    """Return an element's shells, and its core potential if the basis set has one."""
    if not (shells := _look_up(_shells, basis, symbol)):
        if any(_look_up(_shells, basis, other) for other in ("H", "C", "Cu", "I")):
            raise ValueError(
                f"The basis set {basis!r} has no functions for {symbol}. Choose one that does, "
                "such as 'def2-svp'."
            )
        raise _unknown(basis)
    potential = _look_up(gto.basis.load_ecp, basis, symbol)
    if not potential and not _holds_core(symbol, shells):
        raise ValueError(
            f"The basis set {basis!r} has no core functions for {symbol}, and no core potential "
            "under that name. Choose another, such as 'def2-svp'."
        )
    return shells, potential


def _shells(basis: str, symbol: str) -> Any:
    return gto.format_basis({symbol: basis})[symbol]


def _look_up(loader: Any, basis: str, symbol: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF suggests installing another package
        try:
            return loader(basis, symbol)
        except _LOOKUP_ERRORS:
            return None


def _holds_core(symbol: str, shells: Any) -> bool:
    """Whether the shells bind one electron nearly as the bare nucleus does, at ``-Z²/2``."""
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: shells}, spin=None, verbose=0)
    lowest = eigvalsh(atom.intor("int1e_kin") + atom.intor("int1e_nuc"), atom.intor("int1e_ovlp"))
    return bool(lowest[0] < -0.8 * atom.atom_charge(0) ** 2 / 2)


def _unknown(basis: object) -> ValueError:
    return ValueError(
        f"Unknown basis set {basis!r}. Use a name that PySCF knows, such as 'sto-3g', '6-31g' or "
        "'cc-pvdz'."
    )
