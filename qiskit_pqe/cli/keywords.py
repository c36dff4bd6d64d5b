"""The keywords of ``solve()`` that the flags stand for."""

import json
import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

from qiskit_pqe.cli import backends
from qiskit_pqe.cli.arguments import flag
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.solvers.options import SAMPLED
from qiskit_pqe.storage import FilePath
from qiskit_pqe.workflows.mappers import Mapper

_LOGGER = logging.getLogger(__name__)

Keywords = dict[str, Any]

_METHOD = (
    *("accuracy", "excitations", "omega", "growth", "max_rank", "correction", "correction_rank"),
    *("initial_point", "tol", "maxiter", "occupied", "search", "states", "spin_sq"),
)
_SHOTS = ("precision", "measurement", "max_shots")


def keywords_of(arguments: Namespace) -> Keywords:
    """Return the keywords, with the primitives and the defaults that ``--accuracy`` brings."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    keywords = {name: given[name] for name in _METHOD if name in given}
    keywords["mapper"] = Mapper(arguments.mapper, arguments.taper)
    if arguments.backend in backends.BUILT_IN:
        if idle := [flag(name) for name in _SHOTS if name in given]:
            text = f"The exact simulator takes no shots, and ignores {', '.join(idle)}."
            _LOGGER.warning("%s", Diagnostic("ignored_flags", text))
        return keywords | {"simulator": backends.BUILT_IN[arguments.backend]}

    keywords |= {name: given[name] for name in _SHOTS if name in given}
    mitigation = arguments.mitigation
    if arguments.accuracy is not None:
        # Interference's circuit is too deep to calibrate.
        calibrates = keywords.setdefault("measurement", "grouped") != "interference"
        if mitigation is None and calibrates and arguments.backend != "aer":
            mitigation = _default_mitigation(arguments.checkpoint)
    estimator, sampler = backends.primitives(arguments.backend, arguments.seed)
    sampled = keywords.get("measurement") in SAMPLED
    selects = arguments.method == "spqe" or arguments.correction
    return keywords | {
        "mitigation": None if mitigation == "none" else mitigation,
        "estimator": None if sampled else estimator,
        "sampler": sampler if sampled or selects else None,
    }


def _default_mitigation(checkpoint: FilePath | None) -> str:
    """Return the best mitigation, unless the checkpoint of a run or a scan began with the other."""
    try:
        content = json.loads(Path(checkpoint or "").read_bytes())["content"]
        began_with = content.get("identity", content)["settings"]["mitigation"]
    except (OSError, ValueError, RecursionError, LookupError, TypeError, AttributeError):
        # What is wrong with a file is said when the run opens it.
        return "folded"
    return "reference" if began_with == "reference" else "folded"
