"""Slater–Condon rules, selected configuration interaction and perturbation theory."""
