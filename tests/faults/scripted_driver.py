"""The real command, slowed or killed on cue. Its first argument is a JSON object:

pause         seconds to sleep after each sweep, so that a test has time to act
checkpoint    seconds between checkpoints
die_at_write  SIGKILL this process just before its Nth file takes its place
"""

import itertools
import json
import os
import signal
import sys
import time

from lcn_dist.cli.main import main
from lcn_dist.fitting import driver


def follow(script):
    driver.CHECKPOINT_SECONDS = script.get("checkpoint", 0)
    emit, replace, writes = driver.emit, os.replace, itertools.count(1)

    def pausing(event):
        emit(event)
        time.sleep(script.get("pause", 0))

    def dying(source, target):
        if next(writes) == script.get("die_at_write"):
            os.write(2, f"\nkilled before {target}".encode())
            os.kill(os.getpid(), signal.SIGKILL)
        replace(source, target)

    driver.emit, os.replace = pausing, dying


if __name__ == "__main__":
    follow(json.loads(sys.argv[1]))
    main(sys.argv[2:])
