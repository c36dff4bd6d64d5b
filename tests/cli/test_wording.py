import json
import pickle

import pytest

from qiskit_pqe.cli.arguments import parse
from qiskit_pqe.cli.wording import diagnostic_record, render
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, USE_SPQE, USE_TAPERING, Diagnostic, Remedy

RAISE_MAXITER = Remedy("raise {}", "maxiter")
SEARCH = Remedy("try {}", "search", True)
EXACT_SAMPLER = Remedy("pass {}", "sampler", "exact")
CHECKPOINT = Remedy("pass {}", "checkpoint", "run.json")


def arguments(flags=""):
    return parse(f"file {flags}".split())


@pytest.mark.parametrize(
    ("remedies", "in_python", "flags", "in_command"),
    [
        (
            [USE_SPQE, RAISE_MAXITER],
            "Use method='spqe', or raise maxiter=.",
            "",
            "Use --method spqe, or raise --maxiter.",
        ),
        ([USE_SPQE, RAISE_MAXITER], None, "--method spqe --maxiter 3", "Raise --maxiter."),
        ([SEARCH], "Try search=True.", "", "Try --search."),
        ([SEARCH], None, "--search", ""),
        ([SEARCH], None, "--occupied 0 0", ""),
        (
            [EXACT_SAMPLER, USE_TAPERING, SHRINK_ACTIVE_SPACE],
            "Pass sampler='exact', use a tapered mapper, or choose a smaller active space.",
            "",
            "Use --taper, or choose a smaller active space.",
        ),
        ([EXACT_SAMPLER, USE_TAPERING], None, "--taper", ""),
        (
            [Remedy("start from {}", "occupied", ((0, 2), ()))],
            "Start from occupied=((0, 2), ()).",
            "",
            "Start from --occupied 0,2 ''.",
        ),
        ([Remedy("start from {}", "occupied", ((0,), (1,)))], None, "--occupied 0 1", ""),
        ([Remedy("try {}", "active_space", (4, 6))], None, "", "Try --active-space 4 6."),
        ([Remedy("see {}", "estimate_cost")], "See estimate_cost().", "", "See --dry-run."),
        ([Remedy("lower {}", "omega")], None, "--method spqe", "Lower --omega."),
        ([Remedy("lower {}", "omega")], None, "", ""),
        ([Remedy("use a higher rank", "excitations")], None, "--method spqe", ""),
        ([Remedy("raise {}", "max_rank")], None, "--method spqe", ""),
        ([Remedy("raise {}", "max_rank")], None, "--method spqe --max-rank 2", "Raise --max-rank."),
        ([CHECKPOINT], "Pass checkpoint='run.json'.", "", "Pass --checkpoint run.json."),
        ([CHECKPOINT], None, "--checkpoint mine.json", ""),
    ],
)
def test_remedies_are_those_that_this_user_can_take(remedies, in_python, flags, in_command):
    diagnostic = Diagnostic("example", "It failed.", tuple(remedies))
    assert render(diagnostic, arguments(flags)) == f"It failed. {in_command}".strip()
    assert in_python is None or str(diagnostic) == f"It failed. {in_python}"


def test_only_keywords_in_backticks_become_flags():
    text = "a/max_rank.xyz: 'spin=3' and `search=True` exceed `max_shots` and `max_circuits`."
    diagnostic = Diagnostic("example", text)
    assert str(diagnostic) == text.replace("`", "")
    assert render(diagnostic, arguments("--search")) == (
        "a/max_rank.xyz: 'spin=3' and --search exceed --max-shots and max_circuits."
    )


def test_the_json_has_the_parts_of_a_diagnostic():
    diagnostic = Diagnostic("example", "It reached `maxiter`.", (EXACT_SAMPLER, USE_SPQE))
    assert diagnostic_record(diagnostic, arguments()) == {
        "code": "example",
        "text": "It reached --maxiter.",
        "remedies": [{"action": "use --method spqe", "keyword": "method", "value": "spqe"}],
    }


def test_a_diagnostic_survives_a_file_and_another_process():
    diagnostic = Diagnostic("example", "It failed.", (USE_SPQE,)).at(1.5)
    assert str(diagnostic) == "At 1.5: It failed. Use method='spqe'."
    assert Diagnostic.from_dict(json.loads(json.dumps(diagnostic.to_dict()))) == diagnostic
    assert Diagnostic.of(pickle.loads(pickle.dumps(diagnostic.error(ValueError)))) == diagnostic
