"""The error that users see."""


class InputError(ValueError):
    """Bad input. The message names the key or file, and the cure."""
