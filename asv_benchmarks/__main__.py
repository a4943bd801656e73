"""Run the asv suite. Arguments that are not listed here go to asv, such as --bench REGEX."""

import argparse
import sys

from . import commands, gate


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m asv_benchmarks", description=__doc__)
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("run", help="measure the work tree and build the HTML report")
    actions.add_parser("check", help="run the quick subset against its ceilings")
    compare = actions.add_parser("compare", help="measure two commits")
    compare.add_argument("base")
    compare.add_argument("head")
    args, for_asv = parser.parse_known_args()
    if args.action == "check" and for_asv:
        parser.error("check takes no arguments")
    commands.describe_machine()
    if args.action == "check":
        return gate.check()
    if args.action == "compare":
        return commands.compare(args.base, args.head, for_asv)
    return commands.run(for_asv)


if __name__ == "__main__":
    sys.exit(main())
