"""Warnings, notes and errors as data, worded for Python or for the command only when shown."""

import re
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

from qiskit_pqe.storage import Json

_Error = TypeVar("_Error", bound=BaseException)
#: Spells a keyword and its value, which may be None. It returns None for one that cannot be used.
Spelling = Callable[[str, Any], str | None]


def as_keyword(keyword: str, value: object) -> str:
    """Spell a keyword as a Python caller writes it: ``maxiter=``, or ``method='spqe'``."""
    return f"{keyword}=" if value is None else f"{keyword}={value!r}"


@dataclass(frozen=True)
class Remedy:
    """One thing that the user can do, such as ``Remedy("raise {}", "maxiter")``.

    Attributes:
        action: An imperative clause in lower case. ``{}`` stands for the keyword and its value.
        keyword: The keyword of :func:`~qiskit_pqe.solve` or of a reader that this changes, if any.
        value: The value to give it, or None where the action says what to do with it.
    """

    action: str
    keyword: str | None = None
    value: object = None

    def render(self, spell: Spelling) -> str | None:
        """Return the clause, or None if the reader has no such keyword or uses it already."""
        if self.keyword is None:
            return self.action
        spelled = spell(self.keyword, self.value)
        return None if spelled is None else self.action.replace("{}", spelled)


@dataclass(frozen=True)
class Diagnostic:
    """Something that the user should know, and what they can do about it.

    Attributes:
        code: A stable name in snake case, by which programs tell the kind.
        text: What happened, in full sentences. A keyword stands in backticks, as `` `max_shots` ``,
            so that the command can show its flag instead.
        remedies: The alternatives that would mend it, the best first.
    """

    code: str
    text: str
    remedies: tuple[Remedy, ...] = ()

    def render(self, spell: Spelling = as_keyword) -> str:
        """Return the text, followed by one sentence with the remedies that the reader can use."""
        text = re.sub(r"`(\w+)`", lambda m: (spell(m[1], None) or m[1]).rstrip("="), self.text)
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
        remedies = tuple(Remedy(**remedy) for remedy in content["remedies"])
        return cls(content["code"], content["text"], remedies)

    @classmethod
    def of(cls, message: object) -> "Diagnostic":
        """Return the diagnostic of an error or a warning. A plain one has the code ``"other"``."""
        found = getattr(message, "diagnostic", message)
        return found if isinstance(found, cls) else cls("other", str(message))
