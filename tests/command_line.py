"""Calling the command line in this process."""

import json

from click.testing import CliRunner

from distpmcmc.cli import main

# Enough to exercise every path in a fraction of a second, and far too little to converge.
QUICK = ("--backend", "serial", "--chains", "2", "--draws", "40", "--models", "M0,M1", "--quiet")


def call(*arguments, status=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments])
    assert result.exit_code == status, result.output
    assert "Traceback" not in result.output
    assert "fault in distpmcmc" not in result.output
    return result


def records(*arguments):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(call(*arguments, "--format", "json").stdout, parse_constant=refuse)


def refusal(*arguments):
    """The message for bad input, which leaves stdout empty."""
    result = call(*arguments, status=2)
    assert result.stdout == ""
    return result.stderr


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
