"""The quantum circuits of the method.

- ``ducc`` has the ansatz circuits. Each holds one ``gate``, which ``synthesis`` expands into
  standard gates when the transpiler calls the ``plugin``.
- ``recognition`` goes the other way, and finds the excitations in a circuit that a user built.
- ``preparation`` makes the superpositions whose energies give the residuals.
- ``evolution`` and ``residual_state`` make the state from which SPQE samples its operators.
- ``readout`` changes the basis before a measurement.
"""
