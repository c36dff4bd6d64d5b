"""Potential-energy curves: the same calculation at each of several points."""
