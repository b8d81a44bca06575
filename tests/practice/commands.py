"""Short commands, run in the test's own process. Starting `rfobot` would take about a second for each."""

import json

from tests.support.in_process import run_command


def output_of(*words):
    """Returns what a command prints. The command must succeed, and a `Failure` is raised as it is."""
    result = run_command(list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def json_of(*words):
    return json.loads(output_of(*words, "--json"))


def status_of(config):
    """Returns the bot's status, whether or not it is healthy."""
    return json.loads(run_command(["status", "--json", "--config", str(config)]).stdout)
