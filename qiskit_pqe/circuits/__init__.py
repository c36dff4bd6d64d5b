"""Excitation gates, ansatz circuits, state preparation and time evolution."""
