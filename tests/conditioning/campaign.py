"""The long run of `trial`: ``python -m tests.conditioning.campaign [--problems N] [--first SEED]``.

It prints a Markdown table, and fails on any false claim or crash. A solve that `maxiter` cut short,
or that used a named method or an operator, is checked like the rest but counted apart.
"""

import argparse
import collections
import multiprocessing
import sys
import traceback

from tests.conditioning.trial import trial

COLUMNS = ["proved", "proved, with a warning", "unproved", "false claims", "crashes"]


def outcome(seed):
    case = trial(seed)
    apart = "maxiter" in case.keywords or case.as_operator
    row = "cut short, named methods, operators" if apart else case.family
    try:
        result, warned = case.solve()
        case.check(result, warned)
    except Exception as error:
        line = traceback.extract_tb(error.__traceback__)[-1].line
        print(f"{seed} {case.family} {case.keywords}: {error!r} at {line}", file=sys.stderr)
        return row, "false claims" if isinstance(error, AssertionError) else "crashes"
    return row, COLUMNS[warned] if result.success else "unproved"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.problems)
    with multiprocessing.get_context("spawn").Pool() as pool:
        counts = collections.Counter(pool.imap(outcome, seeds, 20))
    print(f"| Family | Problems | {' | '.join(map(str.capitalize, COLUMNS))} |\n|{' --- |' * 7}")
    for family in sorted({family for family, _ in counts}):
        row = [counts[family, column] for column in COLUMNS]
        print(f"| {family} | {sum(row)} | {' | '.join(map(str, row))} |")
    return any(column in COLUMNS[3:] for _, column in counts)


if __name__ == "__main__":
    sys.exit(main())
