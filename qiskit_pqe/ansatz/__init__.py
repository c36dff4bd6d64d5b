"""Excitations, pools, symmetry, and how a mapper turns them into qubit rotations."""
