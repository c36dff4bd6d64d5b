"""Run benchmarks from the top of a checkout, and write their tables to ``docs/tables``."""

import argparse
import warnings
from importlib import import_module

from benchmarks.tables import write

SUITES = {
    "speed": ("simulator", "large", "aer", "wide"),
    "paper": ("beh2", "h6", "convergence", "noise_study", "h10"),
    "hardware": ("gates", "device", "shot_noise", "shots", "selection"),
    "stretched": ("fixed", "curves"),
}


def main() -> None:
    """Run the suites or single tables named on the command line."""
    names = [*SUITES, *(f"{suite}.{table}" for suite in SUITES for table in SUITES[suite])]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="+", choices=names, metavar="NAME", help=", ".join(names))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().names:
        suite, _, only = name.partition(".")
        for table in [only] if only else SUITES[suite]:
            write(f"{suite}-{table}", getattr(import_module(f"benchmarks.{suite}"), table)())


main()
