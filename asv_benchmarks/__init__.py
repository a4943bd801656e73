"""The asv suite, and the commands that run it: see docs/performance.md."""
