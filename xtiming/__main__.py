"""`python -m xtiming`."""

from xtiming.cli.command import run_as_program

raise SystemExit(run_as_program())
