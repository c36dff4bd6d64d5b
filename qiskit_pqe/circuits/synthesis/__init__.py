"""Turns a product of excitation rotations into one- and two-qubit gates.

A rotation ``exp(t κ)`` mixes pairs of basis states. After suitable CX gates, the two states of each
pair differ in one qubit only, and the rotation is an RY gate on that qubit under some controls. The
modules follow that idea:

- ``cx_frames`` describes what a sequence of CX gates does to the basis states.
- ``cx_search`` chooses the CX gates between one rotation and the next.
- ``controlled_rotation`` builds the controlled RY gates.
- ``product`` joins the pieces, as a ``gate_list`` that serves for any angles.
- ``tuning`` holds the heuristic numbers.
"""

from qiskit_pqe.circuits.synthesis.product import check_sizes, synthesize

__all__ = ["check_sizes", "synthesize"]
