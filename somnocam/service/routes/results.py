"""What the detector wrote, and the video it wrote it about."""

import asyncio
from concurrent.futures import Future
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, Path, Response
from starlette.concurrency import run_in_threadpool

from somnocam.core.night import NightData
from somnocam.pipelines.clips.cutter import CLIP_S
from somnocam.pipelines.reports import anonymous_report, night_report
from somnocam.pipelines.review.in_use import ReviewInUse
from somnocam.report.clock import WallClock
from somnocam.report.study.page import ShownSignOff
from somnocam.results.folder import load_result, read_summary
from somnocam.service.people import download_title, with_entered_labels
from somnocam.service.recordings import RecordingService
from somnocam.service.refusal import RefusalError
from somnocam.service.routes.dependencies import Anonymous, Id, Save, Service, Who, response_of_type
from somnocam.service.schemas.base import utf8_safe
from somnocam.service.schemas.reviews import NumberedEvent, Result, ShownClock, SignalInfo
from somnocam.service.tokens import OWNER

router = APIRouter(prefix="/recordings/{recording}", tags=["results"])
FileName = Literal[
    "report.html", "summary.json", "events.csv", "epochs.csv", "postures.csv", "signals.edf"
]
_IN_BED_BY_S = 3600  # Judgement: this far into a recording, both sleepers have gone to bed.
# A report is a file that anyone may have put in the folder, so it gets no script and no origin.
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox allow-modals"
)


def html_response(html: str | bytes, saved_as: str | None = None) -> Response:
    """Return a page in which no script can run, or with `saved_as`, a download of that name."""
    if saved_as:
        return download_response(html, saved_as, "text/html")
    return Response(
        html, media_type="text/html", headers={"content-security-policy": _REPORT_POLICY}
    )


def download_response(content: str | bytes, name: str, media_type: str) -> Response:
    """Return a response that a browser saves as a file with this name."""
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='', errors='replace')}"
    return Response(content, media_type=media_type, headers={"content-disposition": disposition})


def report_response(
    service: RecordingService,
    recording: str,
    who: str,
    review: ReviewInUse | None,
    *,
    save: bool = False,
    anonymous: bool = False,
) -> Response:
    """Return a night's report with a review. Only the owner is shown what was signed."""
    night = with_entered_labels(service, recording, load_result(service.library.folder(recording)))
    verdict = service.library.verdict(recording, who)
    if anonymous:
        report = anonymous_report(night, verdict, review)
    else:
        report = night_report(night, verdict, review, None if who == OWNER else ShownSignOff())
    title = download_title(service, recording, anonymous=anonymous)
    return html_response(utf8_safe(report), f"{title}-report.html" if save else None)


@router.get("/result")
def get_result(recording: Id, service: Service) -> Result:
    """Return all that the review page draws, except the signals' values."""
    night = service.library.review_log(recording).night
    sources = [utf8_safe(path) for path in night.summary["recording"]["sources"]]
    about_recording = {**night.summary["recording"], "sources": sources}
    wall = WallClock.of(night.summary)
    return Result(
        summary={**night.summary, "recording": about_recording},
        events=[
            NumberedEvent(id=number, **vars(event)) for number, event in enumerate(night.events, 1)
        ],
        epochs=list(night.epochs),
        postures=list(night.postures),
        scored=list(night.scored),
        signals=[
            SignalInfo(label=label, rate_hz=signal.rate_hz, unit=signal.unit)
            for label, signal in night.signals.items()
        ],
        breathing_tiles=night.maps["breathing"].round(3).tolist() if night.maps else [],
        clip_s=CLIP_S,
        wall_clock=ShownClock(
            name=wall.name, title=wall.title, first_s=wall.first_s, pace=wall.pace
        ),
    )


@router.get(
    "/signals/{label}",
    response_class=Response,
    responses=response_of_type("application/octet-stream"),
)
def get_signal(recording: Id, label: str, service: Service) -> Response:
    """Return a whole signal as little-endian float32, with NaN for missing time."""
    signal = service.library.review_log(recording).night.signals.get(label)
    if signal is None:
        raise RefusalError(404, "This result has no such signal.")
    return Response(signal.values.astype("<f4").tobytes(), media_type="application/octet-stream")


@router.get("/files/{name}", response_class=Response, responses=response_of_type("*/*"))
def get_file(
    recording: Id,
    name: FileName,
    service: Service,
    who: Who,
    save: Save = False,
    anonymous: Anonymous = False,
) -> Response:
    """Return a file of the result as it was written. The report has the review in use.

    The name of a download says from which recording's start its times count. `anonymous` changes
    that name, and of the contents only the report's.
    """
    folder = service.library.folder(recording)
    title = download_title(service, recording, anonymous=anonymous)
    if name == "report.html":
        review = service.library.review(recording, who)
        return report_response(service, recording, who, review, save=save, anonymous=anonymous)
    try:
        content = (folder / name).read_bytes()
    except OSError as error:
        raise RefusalError(404, f"This result has no {name}.") from error
    if name != "summary.json":
        title += f"-{read_summary(folder)['respiratory']['source']}-clock"
    return download_response(content, f"{title}-{name}", "application/octet-stream")


@router.get("/frame.jpg", response_class=Response, responses=response_of_type("image/jpeg"))
def get_frame(recording: Id, service: Service, early: bool = False) -> Response:
    """Return one picture from the middle of the usable time, at most 640 pixels wide.

    With `early` it is from the start of that time, when the sleepers lie on their first sides.
    """
    night = _night_with_video(recording, service)
    usable = [epoch.onset_s for epoch in night.epochs if epoch.usable]
    duration_s = night.summary["recording"]["duration_s"]
    if early:
        time_s = usable[0] if usable else min(duration_s / 4, _IN_BED_BY_S)
    else:
        time_s = usable[len(usable) // 2] if usable else duration_s / 2
    frame = service.clips.jpeg_frame(service.library.folder(recording), time_s)
    return Response(frame, media_type="image/jpeg")


@router.get("/clips/{number}", response_class=Response, responses=response_of_type("video/mp4"))
async def get_clip(
    recording: Id, number: Annotated[int, Path(ge=0)], service: Service, magnify: bool = False
) -> Response:
    """Return the video from `number * clip_s` seconds. `magnify` exaggerates the breathing."""
    night = await run_in_threadpool(_night_with_video, recording, service)
    if night.path is None or number * CLIP_S >= night.summary["recording"]["duration_s"]:
        raise RefusalError(404, "The recording ends before that.")
    clip = await run_in_threadpool(
        service.clips.get, recording, night.path, number, magnify=magnify
    )
    return await clip_response(clip)


async def clip_response(cutting: Future[bytes]) -> Response:
    """Return a clip once it is cut."""
    # Other requests may wait for the same clip, so a dropped one must not cancel its cutting.
    content = await asyncio.shield(asyncio.wrap_future(cutting))
    return Response(content, media_type="video/mp4")


def _night_with_video(recording: str, service: RecordingService) -> NightData:
    """Return a night, unless it has no video or its files now lie outside the archive."""
    night = service.library.review_log(recording).night
    if night.source != "video":
        raise RefusalError(404, "This night was recorded by sensors alone.")
    service.archive.check(recording)
    return night
