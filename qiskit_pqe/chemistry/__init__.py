"""Molecules, basis sets, Hartree-Fock, symmetry and active spaces: every call into PySCF."""
