"""The exact simulator over α and β strings, as in a determinant-based full CI program.

A *string* is the occupation of the orbitals of one spin, held as the bits of an integer. A state is
a matrix of coefficients, with a row for each α string and a column for each β string. Read
``plain`` first: it does in a page of Python what the compiled kernels do. Then:

- ``string_space`` is the interface, and ``sector``, ``layout`` and ``memory`` say which
  determinants there are, where they stand, and how much memory they take.
- ``same_spin`` and ``opposite_spin`` apply the Hamiltonian, and ``density`` gives the one-electron
  density. The last two look up one-electron moves in ``hops``.
- ``program`` tabulates an ansatz, which ``rotations`` and ``runs`` apply.
- ``panels``, ``intrinsics`` and ``threads`` serve the caches, SIMD units and cores of the CPU.
"""

from qiskit_pqe.engines.dense.strings.memory import count_determinants, required_bytes
from qiskit_pqe.engines.dense.strings.string_space import StringSpace

#: The kinds of ``Reference.generators`` that this simulator can apply.
GENERATORS = ("fermion", "hop")

__all__ = ["GENERATORS", "StringSpace", "count_determinants", "required_bytes"]
