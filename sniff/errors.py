"""The failures that a user can act on. Each message is one line: the cause and the way out."""


class SniffError(Exception):
    """A job failed part-way, such as on a full disk. The command exits with 1."""


class InputError(SniffError):
    """An argument or input cannot be used. The command exits with 2."""


class CaptureWarning(UserWarning):
    """The job goes on, but something was lost, skipped or assumed."""
