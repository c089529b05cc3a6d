"""The command line: argument parsing and printing only."""

from somnocam.cli.commands import app

__all__ = ["app"]
