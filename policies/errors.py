"""The two ways in which a request can fail."""


class InputError(ValueError):
    """The user's settings or files cannot be used. The message names the cause and what would be right."""


class ConvergenceError(RuntimeError):
    """A numerical method did not reach its tolerance, so there is no answer to give."""


class Routine(str):
    """A note that only says what was read or done. Any other note is a warning, and is shown first."""

    __slots__ = ()


def prefixed(prefix: str, note: str) -> str:
    """A note keeps its severity."""
    return type(note)(prefix + note)
