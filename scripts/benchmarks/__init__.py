"""The cases that scripts/benchmark runs."""
