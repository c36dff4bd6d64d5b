"""Hamiltonians as integrals and as Pauli sums, and the way from each to the other."""
