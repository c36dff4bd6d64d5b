"""Readers that turn XYZ and FCIDUMP files into Qiskit Nature problems."""
