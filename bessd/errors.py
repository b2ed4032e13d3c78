"""The errors that a user sees as one message, with no traceback."""


class BessdError(Exception):
    """The work could not be done. Commands exit with status 1."""


class InputError(BessdError):
    """A file or an argument is wrong. Commands exit with status 2."""
