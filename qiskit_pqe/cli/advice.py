"""Turns the library's advice, which names keywords, into advice that this user can follow."""

import re
from argparse import Namespace

from qiskit_pqe.cli.arguments import flag

#: What the library has and the command has not.
_LIBRARY_ONLY = re.compile(
    r"\b(?:sampler|target|transpiler|optimizer|estimator|num_particles|ansatz|rule|shots)="
    r"|\b(?:max_(?:circuits|operators\w*|rounds)|trotter_\w+|qubit.excitations|dt)\b"
    r"|(?:set|more) shots|default update",
    re.IGNORECASE,
)
_VERB = re.compile(
    r"(?:^(?:or )?|(?<=[:;,] ))"
    r"(try|use|pass|raise|lower|set|choose|shorten the circuit with|(?=taper,))",
    re.IGNORECASE,
)
#: Commas and "or" part alternatives, except within brackets.
_OR = re.compile(r"(?:,? or |, )(?![^(\[]*[)\]])")
_VALUE = r"""'[\w-]+'|\([\d\s,()\[\]]*\)|[\w+-]+(?:\.[\w+-]+)?"""
#: Quoted text and paths come from the user, and are passed over.
_KEYWORD = re.compile(
    rf"""(?<!\w)'[^']*'|(?<![\w./\\-])([a-z][a-z_]*)(?:(=)({_VALUE})?|(?![\w/\\-]|\.\w))"""
)
#: Keywords that are flags even without "=": they are no words. So are those that open a
#: sentence in lower case, or follow a verb that sets them.
_BARE = ("maxiter", "omega", "tol")
_SETS = re.compile(r"\b(?:raise|lower|set|loosen(?: the)?) $", re.IGNORECASE)
_PHRASES = {
    r"estimate_cost\(\)": "--dry-run",
    r"a tapered mapper": "--taper",
    r"^Taper\b": "Use --taper",
    r"(?:(?<=[Tt]ry )|(?<=[Uu]se )|(?<=or )|(?<=, ))SPQE\b": "--method spqe",
    r"(--[a-z-]+(?: \d+)?) or \1": r"\1",
    r"the (--[a-z])": r"\1",
    r"dt --omega": "dt omega",
    r"max_circuits=None, | or a list of \(occupied, virtual\) tuples": "",
}


def for_command(text: object, arguments: Namespace) -> str:
    """Fold a message onto one line, with flags for keywords and no advice that cannot apply."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", " ".join(str(text).split()))
    kept = [_applicable(sentence, arguments) for sentence in sentences]
    return " ".join(_with_flags(sentence, arguments) for sentence in kept if sentence)


def _applicable(sentence: str, arguments: Namespace) -> str:
    """Drop the alternatives that the command lacks, or that are in use already."""
    if not (opening := _VERB.search(sentence)):
        return sentence
    in_use = {
        r"\bSPQE\b": arguments.method == "spqe",
        r"higher rank|excitations=": arguments.method == "spqe" and arguments.max_rank is None,
        r"\b[Tt]aper": arguments.taper,
        r"search=True": arguments.search or bool(arguments.occupied),
        r"keep_orbitals=": arguments.keep_orbitals,
        r"checkpoint=": arguments.checkpoint is not None,
    }
    patterns = [_LIBRARY_ONLY, *(re.compile(pattern) for pattern, used in in_use.items() if used)]
    lead, options = sentence[: opening.start()], _OR.split(sentence[opening.start() :].rstrip("."))
    kept, verb = [], ""
    for option in options:
        own = _VERB.match(option)
        if any(pattern.search(option) for pattern in patterns):
            verb = own[1].lower() if own else verb  # the next alternative may lean on it
        else:
            kept.append(option if own or not verb else f"{verb} {option}")
            verb = ""
    if len(kept) == len(options):
        return sentence
    if not kept:
        return "" if lead.endswith(", ") or not lead else lead[:-2] + "."
    text = lead + " or ".join(filter(None, [", ".join(kept[:-1]), kept[-1]]))
    return f"{text[0].upper()}{text[1:]}."


def _with_flags(sentence: str, arguments: Namespace) -> str:
    def replace(match: re.Match[str]) -> str:
        name, equals, value = match.groups()
        if name is None or name not in arguments or name == "file":
            return match[0]
        before = sentence[: match.start()]
        if not (equals or "_" in name or name in _BARE or not before or _SETS.search(before)):
            return match[0]
        if value in (None, "True"):
            return flag(name)
        shells = re.findall(r"[(\[]([\d\s,]*)[)\]]", value)
        words = [",".join(re.findall(r"\d+", shell)) or "''" for shell in shells]
        return " ".join([flag(name), *(words or [value.strip("'")])])

    text = _KEYWORD.sub(replace, sentence)
    for pattern, phrase in _PHRASES.items():
        text = re.sub(pattern, phrase, text)
    return text
