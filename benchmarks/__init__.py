"""Benchmarks that write the tables of the manual. Run ``python -m benchmarks --help``."""
