"""Measurements through Qiskit's estimators and samplers."""
