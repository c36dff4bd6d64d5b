"""Diagnostics in the command's words: flags for keywords, and only remedies that apply."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from qiskit_pqe.cli.arguments import flag, misplaced_options
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.storage import Json


def render(diagnostic: Diagnostic, arguments: Namespace) -> str:
    """Return a diagnostic as one line for the user who gave these arguments."""
    remedies = tuple(remedy for remedy in diagnostic.remedies if _applies(remedy, arguments))
    text = replace(diagnostic, remedies=remedies).render(partial(_as_flag, arguments))
    return " ".join(text.split())


def diagnostic_record(diagnostic: Diagnostic, arguments: Namespace) -> Json:
    """Return the code, the text and the remedies of a diagnostic, for the JSON."""
    spell = partial(_as_flag, arguments)
    return {
        "code": diagnostic.code,
        "text": render(replace(diagnostic, remedies=()), arguments),
        "remedies": [
            {"action": remedy.render(spell), "keyword": remedy.keyword, "value": remedy.value}
            for remedy in diagnostic.remedies
            if _applies(remedy, arguments)
        ],
    }


def _option(keyword: str, value: object) -> tuple[str, object]:
    """Return the command's option and its value for a keyword of the library."""
    if keyword == "estimate_cost":
        return "dry_run", True
    if (keyword, value) == ("mapper", "tapered"):
        return "taper", True
    if keyword == "simulator":
        return "backend", "exact" if value == "dense" else value
    return keyword, value


def _applies(remedy: Remedy, arguments: Namespace) -> bool:
    """Tell whether the command offers a remedy, and the user has not taken it already."""
    if remedy.keyword is None:
        return True
    name, value = _option(remedy.keyword, remedy.value)
    if name not in arguments or name in misplaced_options(arguments.method):
        return False
    given = getattr(arguments, name)
    if name == "max_rank" and value is None:
        return given is not None  # Without a limit, there is none to raise.
    if value is None:
        return True
    if name == "checkpoint":
        return given is None  # The path that is suggested is only an example.
    if name == "search" and arguments.occupied:
        return False
    return _words(given) != _words(value)


def _as_flag(arguments: Namespace, keyword: str, value: object) -> str | None:
    """Spell a keyword and its value as they are typed, or return None if there is no such flag."""
    name, value = _option(keyword, value)
    if name not in arguments:
        return None
    return flag(name) if value is None or value is True else f"{flag(name)} {_words(value)}"


def _words(value: object) -> str:
    """Spell a value for a shell, so that ``([0, 2], [])`` becomes ``0,2 ''``."""
    if isinstance(value, str) or not isinstance(value, Sequence):
        return str(value)
    return " ".join(
        ",".join(map(str, item)) or "''" if isinstance(item, Sequence) else str(item)
        for item in value
    )
