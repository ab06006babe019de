"""Run many seeds of every family of fixed points, and count the outcomes: `make engine-trials`."""

import argparse
import sys
from collections import Counter
from contextlib import nullcontext

import jax

from .batched import with_polynomials
from .families import FAMILIES
from .members import trial


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=300, help="seeds for each family")
    parser.add_argument("--verbose", action="store_true", help="print every trial")
    parser.add_argument("--polynomials", action="store_true", help="as for a wrapped solver")
    arguments, faults = parser.parse_args(), 0
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # each call is tiny
    for name in arguments.families:
        counts = Counter()
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            with with_polynomials() if arguments.polynomials else nullcontext():
                outcome, details = trial(name, seed)
            counts[outcome] += 1
            fault = outcome == "wrong" or (outcome == "refused" and not FAMILIES[name].may_refuse)
            if fault or arguments.verbose:
                print(f"  {outcome}: {details}", flush=True)
            faults += fault
        print(f"{name}: {dict(counts)}", flush=True)
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
