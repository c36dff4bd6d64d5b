"""The built-in exact simulator."""
