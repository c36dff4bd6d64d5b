"""The atoms of a molecule."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from pyscf.data import nist
from pyscf.data.elements import ELEMENTS

from qiskit_pqe.arrays import Floats

#: One bohr in ångström, as PySCF converts it back.
BOHR: float = nist.BOHR
#: Far more atoms than Hartree-Fock can be run on here.
MAX_ATOMS = 1000

#: The element for each symbol in lower case, each atomic number, deuterium and tritium.
_SYMBOLS = {
    name: symbol
    for number, symbol in enumerate(ELEMENTS[1:], start=1)
    for name in (symbol.lower(), str(number))
} | {"d": "H", "t": "H"}
#: A symbol that may be numbered, such as ``h2a`` or ``c(1)``, or an atomic number.
_LABEL = re.compile(r"([a-z]{1,2})(?:[_-]?\d+[a-z']?|\(\d+\))?|0*(\d{1,3})(?:\.0*)?", re.ASCII)


@dataclass(frozen=True, eq=False)
class Geometry:
    """The atoms of a molecule.

    Attributes:
        symbols: The elements, such as ``("Li", "H")``.
        coordinates: Their positions in ångström, of shape ``(len(symbols), 3)``.
        comment: The comment line of the frame.
        charge: The total charge, if the file gives one.
        spin: 2S, the number of unpaired electrons, if the file gives it or the multiplicity.
        file_unit: The unit that the file was read in, ``"angstrom"`` or ``"bohr"``.
    """

    symbols: tuple[str, ...]
    coordinates: Floats
    comment: str = ""
    charge: int | None = None
    spin: int | None = None
    file_unit: str = "angstrom"

    def state(self, charge: int | None, spin: int | None) -> tuple[int, int | None]:
        """Return the charge and the spin to use: the caller's where given, or else the file's.

        The file's spin is dropped if the caller changes the file's charge. If the file has no
        charge, its spin is dropped where it does not fit the number of electrons.

        Args:
            charge: The caller's total charge, or None.
            spin: The caller's 2S, or None.

        Returns:
            The charge, and 2S or None if nobody gives one.
        """
        if charge is None:
            charge = self.charge or 0
        elif self.charge is not None and self.charge != charge:
            return charge, spin
        elif self.charge is None and self.spin is not None:
            protons = sum(atomic_number(element(str(label)) or "H") for label in self.symbols)
            if (protons - charge + self.spin) % 2:
                return charge, spin
        return charge, self.spin if spin is None else spin


def element(label: str) -> str | None:
    """Return the symbol for a label such as ``cl``, ``H1`` or ``8``, or None if there is none."""
    match = _LABEL.fullmatch(label.lower())
    return _SYMBOLS.get(match[1] or match[2]) if match else None


def hill_formula(symbols: Iterable[str]) -> str:
    """Return the formula with carbon and then hydrogen first, or alphabetical without carbon."""
    counts = Counter(symbols)
    first = {"C": "0", "H": "1"} if "C" in counts else {}
    order = sorted(counts, key=lambda symbol: first.get(symbol, symbol))
    return "".join(f"{symbol}{counts[symbol] if counts[symbol] > 1 else ''}" for symbol in order)


def atomic_number(symbol: str) -> int:
    """Return the nuclear charge of an element."""
    return int(ELEMENTS.index(symbol))
