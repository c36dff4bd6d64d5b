"""Root finders for the amplitude equations: NumPy arrays in and out, no Qiskit."""
