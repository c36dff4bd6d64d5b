"""Recognises the objects of Qiskit Nature that users pass in, without importing that package."""


def is_nature(value: object, *names: str) -> bool:
    """Tell whether a value is an instance of one of the named classes of Qiskit Nature."""
    return any(
        kind.__name__ in names and kind.__module__.startswith("qiskit_nature.")
        for kind in type(value).__mro__
    )
