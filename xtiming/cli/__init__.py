"""The `xtiming` command."""

from xtiming.cli.command import main

__all__ = ["main"]
