"""Readers that turn XYZ and FCIDUMP files into Qiskit Nature problems."""

from qiskit_pqe.chemistry.geometry import Geometry
from qiskit_pqe.chemistry.molecule import molecule_problem
from qiskit_pqe.formats.fcidump import read_fcidump
from qiskit_pqe.formats.text import file_kind
from qiskit_pqe.formats.xyz import read_xyz

__all__ = ["Geometry", "file_kind", "molecule_problem", "read_fcidump", "read_xyz"]
