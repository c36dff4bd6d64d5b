"""The atoms of a molecule."""

import re
from dataclasses import dataclass

from pyscf.data.elements import ELEMENTS

from qiskit_pqe.arrays import Floats

#: Far more atoms than Hartree-Fock can be run on here.
MAX_ATOMS = 1000

_SYMBOLS = {
    name: symbol
    for number, symbol in enumerate(ELEMENTS[1:], start=1)
    for name in (symbol.lower(), str(number))
} | {"d": "H", "t": "H"}
_LABEL = re.compile(r"([a-z]{1,2})(?:[_-]?\d+[a-z']?|\(\d+\))?|0*(\d{1,3})(?:\.0*)?", re.ASCII)


@dataclass(frozen=True, eq=False)
class Geometry:
    """The atoms of a molecule.

    Attributes:
        symbols: The elements, such as ``("Li", "H")``.
        coordinates: Their positions in ångström, of shape ``(len(symbols), 3)``.
        comment: The comment line of the frame.
    """

    symbols: tuple[str, ...]
    coordinates: Floats
    comment: str = ""


def element(label: str) -> str | None:
    """Return the symbol for a label such as ``cl``, ``H1`` or ``8``, or None if there is none."""
    match = _LABEL.fullmatch(label.lower())
    return _SYMBOLS.get(match[1] or match[2]) if match else None


def atomic_number(symbol: str) -> int:
    """Return the nuclear charge of an element."""
    return int(ELEMENTS.index(symbol))
