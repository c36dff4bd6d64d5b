"""The built-in exact simulator, which stores a coefficient for every determinant of a sector.

A *sector* is the set of determinants that have the reference's numbers of α and β electrons and its
symmetries. Neither the Hamiltonian nor the ansatz leads out of it, and it is far smaller than the
space of all qubit states. No circuit is built: ``engine`` applies the ansatz ``U``, the Hamiltonian
and ``U†`` to the reference, and reads every residual off the resulting vector.

``space`` states what the engine needs of a sector, and there are two implementations. ``strings``
is the fast one, for fermions with one- and two-electron integrals. ``pauli_space`` takes any real
Pauli sum. ``limits`` refuses a sector that would not fit in memory, and ``wavefunction`` gives the
state of a finished run.
"""
