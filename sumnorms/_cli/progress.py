"""One line on the terminal that shows how a long solve is going."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from .._result import Result

# Seconds before the first line, so that quick solves show none, and between two lines.
DELAY, INTERVAL = 0.5, 0.1


@contextlib.contextmanager
def progress(wanted: bool) -> Iterator[Callable[[Result], None] | None]:
    """A callback for `solve`, or None off a terminal. The line is wiped at the end."""
    if not (wanted and sys.stderr.isatty()):
        yield None
        return
    started = time.monotonic()
    due, width = started + DELAY, 0

    def update(step: Result) -> None:
        nonlocal due, width
        if (now := time.monotonic()) >= due:
            line = f"iteration {step.nit}: objective {step.fun:.10g}, gap {step.gap:.1e}, "
            line = f"{line}{now - started:.0f} s".ljust(width)
            # The cursor goes back to the margin, where a log line can overwrite this one.
            print(line, end="\r", file=sys.stderr, flush=True)
            due, width = now + INTERVAL, len(line)

    try:
        yield update
    finally:
        if width:
            print(" " * width, end="\r", file=sys.stderr, flush=True)
