"""Warnings, notes and errors as data, worded for Python or for the command only when shown."""

import ast
import re
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

from qiskit_pqe.storage import Json, tuples

_Error = TypeVar("_Error", bound=BaseException)
#: Spells a keyword and its value, which may be None. It returns None for one that cannot be used.
Spelling = Callable[[str, Any], str | None]


def as_keyword(keyword: str, value: object) -> str:
    """Spell a keyword as a Python caller writes it: ``maxiter=``, or ``method='spqe'``."""
    if keyword == "estimate_cost":
        return "estimate_cost()"
    if (keyword, value) == ("mapper", "tapered"):
        return "a tapered mapper"
    return f"{keyword}=" if value is None else f"{keyword}={value!r}"


def _spell_keywords(text: str, spell: Spelling) -> str:
    """Spell each `` `keyword` `` and `` `keyword=literal` `` in a text."""

    def spelled(match: re.Match[str]) -> str:
        keyword, literal = match.groups()
        try:
            value = literal and ast.literal_eval(literal)
        except (ValueError, SyntaxError):
            return match[0]
        return (spell(keyword, value) or as_keyword(keyword, value)).rstrip("=")

    return re.sub(r"`(\w+)(?:=([^`]+))?`", spelled, text)


@dataclass(frozen=True)
class Remedy:
    """One thing that the user can do, such as ``Remedy("raise {}", "maxiter")``.

    Attributes:
        action: An imperative clause in lower case. ``{}`` stands for the keyword and its value.
            Further keywords may stand in backticks, as in a :class:`Diagnostic`.
        keyword: The keyword of :func:`~qiskit_pqe.solve` or of a reader that this changes, if any.
            The command leaves out a remedy whose keyword it lacks, with or without ``{}``.
        value: The value to give it, or None where the action says what to do with it.
    """

    action: str
    keyword: str | None = None
    value: object = None

    def render(self, spell: Spelling) -> str | None:
        """Return the clause, or None if the reader has no such keyword."""
        action = _spell_keywords(self.action, spell)
        if self.keyword is None:
            return action
        spelled = spell(self.keyword, self.value)
        return None if spelled is None else action.replace("{}", spelled)


#: Remedies that many diagnostics share.
USE_TAPERING = Remedy("use {}", "mapper", "tapered")
USE_SPQE = Remedy("use {}", "method", "spqe")
SHRINK_ACTIVE_SPACE = Remedy("choose a smaller active space", "active_space")


@dataclass(frozen=True)
class Diagnostic:
    """Something that the user should know, and what they can do about it.

    Attributes:
        code: A stable name in snake case, by which programs tell the kind.
        text: What happened, in full sentences. A keyword, such as ``max_shots`` or
            ``method='spqe'``, stands in single backticks, so that the command can show its flag.
        remedies: The alternatives that would mend it, the best first.
        coordinate: The point of a scan that this is about, if the scan itself reports it.
    """

    code: str
    text: str
    remedies: tuple[Remedy, ...] = ()
    coordinate: float | None = None

    def at(self, coordinate: float) -> "Diagnostic":
        """Return this diagnostic as one about a point of a scan."""
        return replace(self, coordinate=coordinate)

    def joined(self, other: "Diagnostic") -> "Diagnostic":
        """Return this with another's text after its own, and with that one's remedies if any."""
        return replace(
            self, text=f"{self.text} {other.text}", remedies=other.remedies or self.remedies
        )

    def render(self, spell: Spelling = as_keyword) -> str:
        """Return the text, followed by one sentence with the remedies that the reader can use."""
        text = _spell_keywords(self.text, spell)
        if self.coordinate is not None:
            text = f"At {self.coordinate:g}: {text}"
        clauses = [clause for remedy in self.remedies if (clause := remedy.render(spell))]
        if not clauses:
            return text
        advice = ", or ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
        return f"{text} {advice[0].upper()}{advice[1:]}."

    def __str__(self) -> str:
        return self.render()

    def error(self, kind: Callable[[str], _Error]) -> _Error:
        """Return an exception or a warning with this message, and this as its ``diagnostic``."""
        error = kind(str(self))
        vars(error)["diagnostic"] = self
        return error

    def warn(self, category: type[Warning] = UserWarning, stacklevel: int = 1) -> None:
        """Give this as a warning. ``stacklevel`` counts from the caller, as for ``warn``."""
        warnings.warn(self.error(category), stacklevel=stacklevel + 1)

    def to_dict(self) -> Json:
        """Return everything as lists, dicts and numbers."""
        return asdict(self)

    @classmethod
    def from_dict(cls, content: Json) -> "Diagnostic":
        """Undo :meth:`to_dict`."""
        remedies = tuple(
            Remedy(**remedy | {"value": tuples(remedy["value"])}) for remedy in content["remedies"]
        )
        return cls(content["code"], content["text"], remedies, content.get("coordinate"))

    @classmethod
    def of(cls, message: object) -> "Diagnostic":
        """Return the diagnostic of an error or a warning. A plain one has the code ``"other"``."""
        found = getattr(message, "diagnostic", message)
        return found if isinstance(found, cls) else cls("other", str(message))
