"""What can go wrong. Every message names the cause and the remedy, on one line."""

import warnings
from typing import Any


class LcnError(Exception):
    """A failure that the message explains. The command exits with status 1."""


class InputError(LcnError, ValueError):
    """A mistake in the input or the options. The command exits with status 2."""


class DamagedStoreError(LcnError):
    """Part of a graph or a run is missing or fails its checksum."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped a fit, and its run can be resumed. The command exits with status 75.

    `model` is the checkpoint that it stopped at, or None if it had not reached the first.
    """

    def __init__(self, message: str, model: Any = None) -> None:
        super().__init__(message)
        self.model = model


class LcnWarning(UserWarning):
    """The work went on, but the result may not be what you expect."""


def warn(message: str) -> None:
    warnings.warn(message, LcnWarning, stacklevel=2)
