"""Decide whether a night's earlier result still holds."""

from collections.abc import Mapping
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.cards.listing import video_files
from somnocam.formats.identity import path_identity
from somnocam.formats.result.folder import load
from somnocam.formats.result.ledger import Remembered
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.inputs import Request
from somnocam.pipelines.analyze.open.psg import sensor_files
from somnocam.pipelines.batch.attempts import Outcome
from somnocam.pipelines.renewal import renew_pages
from somnocam.pipelines.verdicts import verdict_of
from somnocam.schema.provenance import Citation
from somnocam.types import Night


def earlier_outcome(
    request: Request, models: Models, then: Remembered | None, now: Remembered | None
) -> Outcome:
    """An earlier result is weighed again, because it may have been reviewed since.

    For a night on a card, `then` is what was analysed and `now` is what the card holds.
    """
    assert request.output is not None
    try:
        if not _is_current(night := load(request.output), request, models, then, now):
            return Outcome("waiting")
    except (InputError, OSError):
        return Outcome("waiting")
    renew_pages(night, verdict := verdict_of(night))
    return Outcome("skipped", summary=night.summary, verdict=verdict)


def _is_current(
    night: Night, request: Request, models: Models, then: Remembered | None, now: Remembered | None
) -> bool:
    origin, options = night.summary["provenance"], request.settings
    video, *_ = inputs = sensor_files(request.paths) or request.paths
    settings: list[Mapping[str, object]] = [origin["settings"], options.stored()]
    if then and now and now.files and then.inputs == origin.get("inputs"):
        had, has = set(then.files.split()), set(now.files.split())
        has_same_files, is_archived = has <= had and then.asked == now.asked, has < had
        settings = [{k: v for k, v in s.items() if k not in ("since", "until")} for s in settings]
    elif is_archived := not video.exists():
        has_same_files = Path(night.summary["recording"]["sources"][0]).is_relative_to(video)
    else:
        offered = set(map(path_identity, video_files(inputs)))
        added = {name: list(map(path_identity, options.files(name))) for name in origin["added"]}
        has_same_files = offered == set(origin["identities"]) and added == origin["added"]
    used = _hashes(origin["models"])
    wanted = _hashes(models.citations(night.source, staged="stager" in used))
    if is_archived:  # video is gone, so newer shipped models have nothing to work on
        used, wanted = ({job: each.get(job, "") for job in models.own} for each in (used, wanted))
    return has_same_files and used == wanted and settings[0] == settings[1]


def _hashes(citations: Mapping[str, Citation]) -> dict[str, str]:
    return {job: model["sha256"] for job, model in citations.items()}
