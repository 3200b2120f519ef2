"""What can go wrong. Every message names the cause and the remedy, on one line.

Write a message with the command line's flags. Python shows keywords in their place.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from lcn_dist.flags import with_keywords


class LcnError(Exception):
    """A failure that the message explains. The command exits with status 1."""

    def __init__(self, message: object = "", *details: object) -> None:
        super().__init__(with_keywords(str(message)), *details)
        self._with_flags = _as_written(str(message))


class InputError(LcnError, ValueError):
    """A mistake in the input or the options. The command exits with status 2."""


class DamagedStoreError(LcnError):
    """Part of a graph or a run is missing or fails its checksum."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped a fit, and its run can be resumed. The command exits with status 75.

    Parameters
    ----------
    message : str
        How to continue.
    model : Model, optional
        The checkpoint that the fit stopped at, or None if it had not reached the first. It is kept as the
        attribute `model`.
    """

    def __init__(self, message: str, model: Any = None) -> None:
        super().__init__(message)
        self.model = model


class LcnWarning(UserWarning):
    """The work went on, but the result may not be what you expect."""

    def __init__(self, message: object = "", *details: object) -> None:
        super().__init__(with_keywords(str(message)), *details)
        self._with_flags = _as_written(str(message))


_recorded: ContextVar[list[str] | None] = ContextVar("recorded warnings", default=None)


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """The list gains each message of `warn`, whether or not the user's filters show it."""
    messages: list[str] = []
    token = _recorded.set(messages)
    try:
        yield messages
    finally:
        _recorded.reset(token)


def warn(message: str) -> None:
    recorded = _recorded.get()
    if recorded is not None:
        recorded.append(message)
    warnings.warn(message, LcnWarning, stacklevel=2)


def with_flags(message: object) -> str:
    """An error or a warning as the command line shows it."""
    return message._with_flags if isinstance(message, LcnError | LcnWarning) else str(message)


def _as_written(message: str) -> str:
    """A message may quote the error that is being handled, whose flags have already become keywords."""
    handled = sys.exception()
    return message.replace(str(handled), with_flags(handled)) if isinstance(handled, LcnError) else message
