"""What the solvers ask of a quantum computer, and the two things that answer."""
