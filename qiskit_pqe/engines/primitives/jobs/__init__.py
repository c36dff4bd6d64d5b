"""Cuts measurements into jobs, sends them and reads their results."""
