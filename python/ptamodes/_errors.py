"""What goes wrong, in the words that the command uses."""

from __future__ import annotations

import warnings


class Error(ValueError):
    """An input or a setting is wrong. The attributes give its place and its remedy, where they are known."""

    __module__ = "ptamodes"

    def __init__(
        self,
        message: str,
        file: str | None = None,
        line: int | None = None,
        field: str | None = None,
        help: str | None = None,
    ) -> None:
        super().__init__(message)
        self.file = file
        self.line = line
        self.field = field
        self.help = help


class FileError(Error, OSError):
    """A file could not be read or written."""

    __module__ = "ptamodes"


class InputWarning(UserWarning):
    """Something was assumed or left out."""

    __module__ = "ptamodes"


def refusal(message: str, help: str) -> Error:
    """An error laid out as those of the native module are."""
    return Error(f"{message}\n  help: {help}", help=help)


def warn(message: str) -> None:
    """Called by the native module, from a function that the user called."""
    warnings.warn(message, InputWarning, stacklevel=3)
