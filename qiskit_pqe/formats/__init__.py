"""Readers of XYZ and FCIDUMP files."""

from typing import TYPE_CHECKING

import qiskit_pqe
from qiskit_pqe.chemistry.geometry import Geometry
from qiskit_pqe.formats.text import file_kind
from qiskit_pqe.formats.xyz import read_xyz

if TYPE_CHECKING:
    from qiskit_pqe import molecule_problem, read_fcidump

__all__ = ["Geometry", "file_kind", "molecule_problem", "read_fcidump", "read_xyz"]


def __getattr__(name: str) -> object:
    # These two return problems of Qiskit Nature, which the others must not need.
    if name in ("molecule_problem", "read_fcidump"):
        return getattr(qiskit_pqe, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
