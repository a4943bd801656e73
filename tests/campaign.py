"""The long run of `promises`: ``python -m tests.campaign [--problems N] [--first SEED]``.

It prints a Markdown table, and fails on any false claim or crash, or if "auto" proves less than
99.9% of the problems or misses one with small integer data.
"""

import argparse
import collections
import multiprocessing
import sys
import traceback
import warnings

from tests.promises import trial

SHARES = ["norms", "norms", "norms", "weber", "heron"]


def outcomes(number):
    kind, rows = SHARES[number % 5], []
    seed = number // 5 * SHARES.count(kind) + number % 5 - SHARES.index(kind)
    case = trial(kind, seed)
    warnings.simplefilter("error", RuntimeWarning)
    for method in case.methods():
        try:
            outcome, note = "succeeded" if case.run(method) else "unproved", ""
        except Exception as error:
            outcome = "false claims" if isinstance(error, AssertionError) else "crashes"
            note = f"{error!r} at {traceback.extract_tb(error.__traceback__)[-1].line}"
        if note or (method == "auto" and outcome == "unproved"):
            print(f"{kind} {seed} {method}: {outcome} {note}", file=sys.stderr, flush=True)
        rows.append((f"auto ({kind})" if method == "auto" else method, outcome))
        if method == "auto" and case.integer:
            rows.append(("auto (small integers)", outcome))
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    numbers = range(arguments.first, arguments.first + arguments.problems)
    with multiprocessing.get_context("spawn").Pool() as pool:
        counts = collections.Counter(
            row for rows in pool.imap(outcomes, numbers, 10) for row in rows
        )
    columns = ["succeeded", "unproved", "false claims", "crashes"]
    print(f"| Method | Problems | {' | '.join(map(str.capitalize, columns))} |\n|{' --- |' * 6}")
    for method in sorted({method for method, _ in counts}):
        row = [counts[method, column] for column in columns]
        print(f"| {method} | {sum(row)} | {' | '.join(map(str, row))} |")
    faults = sum(count for (_, outcome), count in counts.items() if outcome in columns[2:])
    missed = sum(counts[f"auto ({kind})", "unproved"] for kind in set(SHARES))
    return bool(
        faults or counts["auto (small integers)", "unproved"] or missed > len(numbers) / 1000
    )


if __name__ == "__main__":
    sys.exit(main())
