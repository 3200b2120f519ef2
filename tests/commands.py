"""Two ways to run `lcn` in a test."""

import contextlib
import io
import json
import subprocess
import sys
from typing import NamedTuple

from lcn_dist.cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status in (0, 75), self.err
        return json.loads(self.out)


def lcn(*arguments):
    """In this process, which is quick."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as exit:
            return Outcome(exit.code, out.getvalue(), err.getvalue())


def start_lcn(*arguments, **options):
    """As a real process, for signals, kills and memory."""
    command = [sys.executable, "-m", "lcn_dist", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
