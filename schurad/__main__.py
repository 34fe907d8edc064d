"""Runs the command line for `python -m schurad`."""

from schurad.cli import main

main(prog_name="schurad")
