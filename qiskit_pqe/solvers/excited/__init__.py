"""Excited states, and states of a chosen spin, from the ansatz of the ground state.

PQE's equations say that ``U†HU`` does not couple the reference to the determinants of the ansatz.
The other states therefore follow from diagonalising ``U†HU`` among those determinants, and are
orthogonal to the ground state by construction. This is the quantum self-consistent equation of
motion, q-sc-EOM (Asthana et al., Chem. Sci. 14, 2405, 2023).

``subspace`` lists the determinants, one symmetry sector at a time. ``simulated`` finds the lowest
states over all sectors on the exact simulator, with a ``block`` for each sector that starts from
``guesses``. ``eigenstate`` is what a result holds for each state, and ``table`` prints them.
"""
