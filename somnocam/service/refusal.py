"""The error with which the service refuses a request."""

from somnocam.errors import SomnocamError


class RefusalError(SomnocamError):
    """A request that is not carried out, with the HTTP status that says why."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status
