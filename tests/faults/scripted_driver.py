"""The real command, slowed or killed on cue. Its first argument is a JSON object:

pause         seconds to sleep after each sweep, so that a test has time to act
checkpoint    seconds between checkpoints
die_at_write  SIGKILL this process just before its Nth file takes its place
among_files   a regular expression for the files that `die_at_write` counts, if not all
constants     values for the package's constants, by their full names
signal_at     a function's full name, N and a signal, which this process gets just before the Nth call
"""

import itertools
import json
import os
import re
import signal
import sys
import time
from pkgutil import resolve_name

from lcn_dist.cli.main import main
from lcn_dist.fitting import driver


def assign(name, value):
    owner, _, attribute = name.rpartition(".")
    setattr(resolve_name(owner), attribute, value)


def signal_at(name, count, signal_name):
    function, calls = resolve_name(name), itertools.count(1)

    def cued(*arguments, **options):
        if next(calls) == count:
            signal.raise_signal(getattr(signal, signal_name))
        return function(*arguments, **options)

    assign(name, cued)


def follow(script):
    for name, value in script.get("constants", {}).items():
        assign(name, value)
    if "signal_at" in script:
        signal_at(*script["signal_at"])
    driver.CHECKPOINT_SECONDS = script.get("checkpoint", 0)
    emit, replace, writes = driver.emit, os.replace, itertools.count(1)

    def pausing(event):
        emit(event)
        time.sleep(script.get("pause", 0))

    def dying(source, target):
        is_counted = re.search(script.get("among_files", ""), str(target))
        if is_counted and next(writes) == script.get("die_at_write"):
            os.write(2, f"\nkilled before {target}".encode())
            os.kill(os.getpid(), signal.SIGKILL)
        replace(source, target)

    driver.emit, os.replace = pausing, dying


if __name__ == "__main__":
    follow(json.loads(sys.argv[1]))
    main(sys.argv[2:])
