"""The comment and the interpretation on a study's report, and its signed versions."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel, Field

from somnocam.core.labels import MAX_NAME_LENGTH
from somnocam.core.night import NightData
from somnocam.pipelines.page_updates import redraw_report
from somnocam.pipelines.signatures import compare_signatures, data_digests
from somnocam.pipelines.signing import save_draft, sign_report
from somnocam.results.folder import load_result
from somnocam.results.sign_off import Role, Statement, read_sign_off, read_signed_page
from somnocam.service.people import download_title, with_entered_labels
from somnocam.service.recordings import RecordingService
from somnocam.service.refusal import RefusalError
from somnocam.service.routes.dependencies import Id, Owner, Save, Service, response_of_type
from somnocam.service.routes.results import html_response
from somnocam.service.schemas.base import Strict, Text
from somnocam.service.tokens import OWNER
from somnocam.storage.identity import json_digest

router = APIRouter(prefix="/recordings/{recording}/sign-off", tags=["signing"])
MAX_TEXT_LENGTH = 20_000


class _Written(Strict):
    name: Text = Field(max_length=MAX_NAME_LENGTH)
    text: Text = Field(max_length=MAX_TEXT_LENGTH)

    @property
    def statement(self) -> Statement:
        return Statement(name=self.name, text=self.text)


class Draft(_Written):
    """A text that is not signed yet. `earlier_text` is the draft that it replaces."""

    earlier_text: Text = Field("", max_length=MAX_TEXT_LENGTH)


class Signing(_Written):
    """A text to sign. `seen` is the `data` of the state that the signer was shown."""

    seen: Text = Field(max_length=64)


class SignedVersion(BaseModel):
    """One signed version. `changes` since then are given only for each role's latest."""

    version: int
    role: Role
    name: str
    signed_at: datetime
    changes: list[str] | None


class SignOffState(BaseModel):
    """A report's drafts and signed versions, and a hash of the data that it now shows."""

    data: str
    drafts: dict[Role, Statement]
    versions: list[SignedVersion]


@router.get("")
def get_sign_off(recording: Id, service: Service, _: Owner) -> SignOffState:
    """Return the drafts and the signed versions of a study's report."""
    night = _labelled_night(recording, service)
    sign_off = read_sign_off(service.library.folder(recording))
    verdict = service.library.verdict(recording, OWNER)
    digests = data_digests(night, verdict, service.library.review(recording, OWNER), sign_off)
    latest = compare_signatures(night, sign_off, digests)
    changes = {each.signature.version: each.changes for each in latest}
    versions = [
        SignedVersion(**each.model_dump(), changes=changes.get(each.version))
        for each in sign_off.signatures
    ]
    return SignOffState(
        data=json_digest(digests),
        drafts=sign_off.drafts,
        versions=versions,
    )


@router.put("/{role}", status_code=204)
def put_draft(recording: Id, role: Role, draft: Draft, service: Service, _: Owner) -> None:
    """Keep a text that is not signed yet. It does not go on the report."""
    save_draft(service.library.folder(recording), role, draft.statement, draft.earlier_text)


@router.post("/{role}")
def sign(recording: Id, role: Role, signing: Signing, service: Service, who: Owner) -> SignOffState:
    """Sign the report as it stands, which makes a version that is never changed."""
    with service.library.lock(recording):
        night = _labelled_night(recording, service)
        verdict = service.library.verdict(recording, who)
        review = service.library.review(recording, who)
        sign_report(night, verdict, review, role, signing.statement, signing.seen)
    redraw_report(service.library.folder(recording))
    return get_sign_off(recording, service, who)


@router.get("/versions/{version}", response_class=Response, responses=response_of_type("text/html"))
def get_signed_report(
    recording: Id,
    version: Annotated[int, Path(ge=1)],
    service: Service,
    _: Owner,
    save: Save = False,
) -> Response:
    """Return a version of the report, exactly as it was signed."""
    folder = service.library.folder(recording)
    for signature in read_sign_off(folder).signatures:
        if signature.version == version:
            name = f"{download_title(service, recording)}-signed-report-{version}.html"
            return html_response(read_signed_page(folder, signature), name if save else None)
    raise RefusalError(404, "This report has no such signed version.")


def _labelled_night(recording: str, service: RecordingService) -> NightData:
    return with_entered_labels(service, recording, load_result(service.library.folder(recording)))
