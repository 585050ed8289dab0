"""Errors whose message is meant for the user, each with the command line's exit status."""


class DistpmcmcError(Exception):
    """The run broke, for the reason in the message."""

    exit_status = 1


class InputError(DistpmcmcError, ValueError):
    """Bad data, options or usage. Nothing was changed."""

    exit_status = 2


class StoreError(DistpmcmcError):
    """A store is damaged or cannot be written."""


class StoppedError(DistpmcmcError):
    """A signal stopped the run cleanly, and `resume` continues it."""

    exit_status = 75
