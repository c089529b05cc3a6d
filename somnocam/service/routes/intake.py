"""Finding the nights among files, uploading them, and choosing files from the archive."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request
from starlette.concurrency import run_in_threadpool

from somnocam.service.intake.upload_plan import plan_nights
from somnocam.service.routes.dependencies import Id, Owner, Service
from somnocam.service.schemas.recordings import (
    MAX_FILES,
    NewFiles,
    NewRecording,
    Upload,
    UploadedFile,
)
from somnocam.service.schemas.studies import ArchiveEntry, Listing, Plan

router = APIRouter(tags=["intake"])
_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


@router.post("/nights")
def find_nights(listing: Listing, service: Service, _: Owner) -> Plan:
    """Sort a card's files into nights by their names and dates. Nothing is stored."""
    analysed: set[str | None] = set()
    for outline in service.outlines().values():
        analysed.update(outline["provenance"]["identities"])

    def is_known(identity: str) -> bool:
        return identity in analysed or service.uploads.has(identity)

    return plan_nights(listing, is_known)


@router.get("/patients")
def list_patients(service: Service, who: Owner) -> list[str]:
    """List the names and patient codes that recordings have."""
    names = {each.patient.casefold(): each.patient for each in service.all(who) if each.patient}
    return sorted(names.values(), key=str.casefold)


@router.get("/archive")
def list_archive(
    service: Service, _: Owner, path: Annotated[str, Query(max_length=700)] = ""
) -> list[ArchiveEntry]:
    """List a folder of those that were named with --archive, or by default those folders."""
    return service.archive.entries(path)


@router.post("/recordings", status_code=201)
def begin_upload(new: NewRecording, service: Service, _: Owner) -> Upload:
    """Declare a night's files. The same files again resume an unfinished upload.

    If they all lie in the archive, the analysis is queued at once.
    """
    return service.create(new)


@router.get("/recordings/{recording}/upload")
def get_upload(recording: Id, service: Service, who: Owner) -> Upload:
    """List a recording's uploaded files, with how much of each has arrived."""
    service.get(recording, who)
    return Upload(id=recording, files=service.uploads.files(recording))


@router.post("/recordings/{recording}/upload", status_code=201)
def add_files(recording: Id, new: NewFiles, service: Service, who: Owner) -> Upload:
    """Declare further files, such as a scoring. The night is analysed again when they are here."""
    return service.add(recording, who, new)


@router.put(
    "/recordings/{recording}/upload/{number}", openapi_extra={"requestBody": {"content": _BYTES}}
)
async def send_bytes(
    recording: Id,
    number: Annotated[int, Path(ge=0, le=MAX_FILES)],
    request: Request,
    service: Service,
    _: Owner,
    offset: Annotated[int, Query(ge=0)] = 0,
) -> UploadedFile:
    """Send a file, or a part of it from `offset`. The last byte of the last file queues the job."""
    length = int(request.headers.get("content-length", 0))
    file = await service.uploads.receive(recording, number, offset, request.stream(), length)
    await run_in_threadpool(service.queue_if_complete, recording)
    return file
