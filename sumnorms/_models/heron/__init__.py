"""The Heron problem, made ready for a solve."""
