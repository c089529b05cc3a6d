"""The errors that a user can act on. Each names the file, the cause and what to do."""


class SomnocamError(Exception):
    """Base of every error that somnocam raises on purpose."""


class InputError(SomnocamError):
    """A file or setting cannot be used as given."""


class LimitError(InputError):
    """A file is sound, but longer or larger than what is accepted."""


class SeveralNightsError(LimitError):
    """Files hold more than one night. Each argument is a line of the message."""

    def __str__(self) -> str:
        return "\n".join(self.args)


class LaterVersionError(InputError):
    """A result was stored by a later release, so it can be neither read nor replaced."""


class CameraError(InputError):
    """A live camera sends no pictures."""


class LoginError(CameraError):
    """A live camera refuses the user name or the password."""


class OutputError(SomnocamError):
    """A result cannot be written where it was asked for."""


class OtherRecordingError(OutputError):
    """A folder holds the result of another recording, which is never replaced."""


class LockedError(OutputError):
    """A file cannot be replaced, as on Windows while another program has it open."""


class MissingExtraError(InputError, ImportError):
    """A feature needs an optional library that is not installed."""
