"""Expectation values to a stated error, from an estimator or from a sampler."""
