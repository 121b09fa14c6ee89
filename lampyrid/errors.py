"""The exceptions that Lampyrid raises on purpose."""


class LampyridError(Exception):
    """Base class. The message is meant for the user, and names the cause and the remedy."""


class InputError(LampyridError, ValueError):
    """A file, setting or argument can't be used. Commands exit with status 2."""


class NoResultError(LampyridError):
    """The input was sound but gave no acceptable result. Commands exit with status 3."""
