"""What the command's exit status means. `docs/cli.md` lists the codes."""

from enum import IntEnum


class ExitCode(IntEnum):
    FAILED = 1
    USAGE = 2
    NOT_FOUND = 3
    CONFLICT = 4
    UNAVAILABLE = 5
    DENIED = 6
    STILL_OPEN = 7
    NOT_LOADED = 8


class CommandError(Exception):
    """Ends a command with its message on standard error, and no traceback."""

    def __init__(self, message: str, code: ExitCode = ExitCode.FAILED) -> None:
        super().__init__(message)
        self.code = code


def exit_code_for(error: Exception) -> ExitCode | None:
    """None for an error that is not ours: that is a bug, and keeps its traceback."""
    if isinstance(error, CommandError):
        return error.code

    import outlast

    codes = {
        outlast.ClientSettingsError: ExitCode.USAGE,
        outlast.InvalidInputError: ExitCode.USAGE,
        outlast.BodyTooLargeError: ExitCode.USAGE,
        outlast.NotFoundError: ExitCode.NOT_FOUND,
        outlast.ConflictError: ExitCode.CONFLICT,
        outlast.StaleRevisionError: ExitCode.CONFLICT,
        outlast.UnavailableError: ExitCode.UNAVAILABLE,
        outlast.MailboxFullError: ExitCode.UNAVAILABLE,
        outlast.UnauthenticatedError: ExitCode.DENIED,
        outlast.ForbiddenError: ExitCode.DENIED,
        outlast.OutlastError: ExitCode.FAILED,
    }
    return next((code for kind, code in codes.items() if isinstance(error, kind)), None)
