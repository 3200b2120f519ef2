"""What can go wrong. Every message names the cause and the remedy, on one line."""

import warnings


class LcnError(Exception):
    """A failure that the message explains. The command exits with status 1."""


class InputError(LcnError, ValueError):
    """A mistake in the input or the options. The command exits with status 2."""


class DamagedStoreError(LcnError):
    """Part of a graph or a run is missing or fails its checksum."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped a fit, and its run can be resumed. The command exits with status 75."""


class LcnWarning(UserWarning):
    """The work went on, but the result may not be what you expect."""


def warn(message: str) -> None:
    warnings.warn(message, LcnWarning, stacklevel=2)
