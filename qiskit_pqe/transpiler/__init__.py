"""Fits circuits to a device.

``layout`` chooses the physical qubits, and ``routing`` inserts the swaps between them.
``user_circuit`` keeps both as they are for an ansatz that the user has transpiled already.
"""
