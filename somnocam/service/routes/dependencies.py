"""What routes ask for: the service, the person, and the recording."""

from typing import Annotated, Any

from fastapi import Depends, Path, Query, Request

from somnocam.service.recordings import RecordingService
from somnocam.service.refusal import RefusalError
from somnocam.service.tokens import OWNER


async def _get_service(request: Request) -> RecordingService:
    return request.app.state.recordings


async def _get_person(request: Request) -> str:
    return request.state.who


async def _require_owner(request: Request) -> str:
    if request.state.who != OWNER:
        raise RefusalError(403, "Only the owner's link can do this.")
    return OWNER


def response_of_type(media_type: str) -> dict[int | str, dict[str, Any]]:
    """Return the OpenAPI description of a response that is not JSON."""
    return {200: {"content": {media_type: {}}}}


Service = Annotated[RecordingService, Depends(_get_service)]
Who = Annotated[str, Depends(_get_person)]
Owner = Annotated[str, Depends(_require_owner)]
Save = Annotated[bool, Query(description="As a file to save, in place of a page to show.")]
Anonymous = Annotated[bool, Query(description="Leave out the patient's code, the date and names.")]
SearchWords = Annotated[
    str, Query(max_length=200, description="Words of a name, a code or a date.")
]
Id = Annotated[str, Path(description="A recording's id.", max_length=64)]
