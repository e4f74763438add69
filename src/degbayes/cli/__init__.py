"""The command line: argument parsing and printing, and no statistics."""

from degbayes.cli.running import main

__all__ = ["main"]
