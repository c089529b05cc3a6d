"""A recording's life: uploaded, registered or found, then analysed, and deleted."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from somnocam.analysis.open import open_video
from somnocam.core.clocks import TimeWindow
from somnocam.core.schema.summary import Questionnaire
from somnocam.core.settings import ADDED_FILES
from somnocam.errors import SomnocamError
from somnocam.formats.cards.file_kinds import is_video_name
from somnocam.formats.manifest import result_name
from somnocam.formats.recognise import FileUse
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.page_updates import save_answers, update_pages_after_removal
from somnocam.results.folder import delete_result
from somnocam.results.recorder_folder import delete_recorded_video
from somnocam.service.clip_cache import ClipCache
from somnocam.service.database import Database
from somnocam.service.duplicates import counted_copies
from somnocam.service.intake.archive import Archive
from somnocam.service.intake.files import RecordingFile, RecordingFiles
from somnocam.service.intake.requests import build_request
from somnocam.service.intake.uploads import Uploads
from somnocam.service.jobs import BUSY_STATES, Job, JobQueue
from somnocam.service.labels import LabelStore
from somnocam.service.library import ResultLibrary
from somnocam.service.overviews import ResultOverview
from somnocam.service.refusal import RefusalError
from somnocam.service.schemas.recordings import (
    NewFiles,
    NewRecording,
    Options,
    Recording,
    State,
    Upload,
    options_of,
)
from somnocam.service.schemas.studies import Addition
from somnocam.service.wording import message_for_browser
from somnocam.storage.cache import clear_cache

OWN_FOLDER = ".somnocam-service"
_UNDER_WAY = ("uploading", *BUSY_STATES)


class RecordingService:
    """The parts of the service, and what involves more than one of them."""

    def __init__(
        self,
        root: Path,
        *,
        workers: int,
        scheduler: str | None,
        models: Sequence[Path],
        archives: Sequence[Path] = (),
    ) -> None:
        own = root / OWN_FOLDER
        self.database = Database(own / "service.sqlite")
        self.library = ResultLibrary(root, self.database)
        self.labels = LabelStore(self.database)
        self.uploads = Uploads(own / "uploads", self.database)
        self.clips = ClipCache(own / "clips")
        self.archive = Archive(archives, self.database)
        self.files = RecordingFiles(self.uploads, self.archive, self.library)
        self.jobs = JobQueue(
            self.database,
            root,
            own / "running",
            self._request,
            workers=workers,
            scheduler=scheduler,
            models=models,
        )

    def start(self) -> None:
        for recording, job in self.jobs.all().items():
            if job.state == "uploading":  # the last byte may have come just before a crash
                self.queue_if_complete(recording)
        self.jobs.start()

    def stop(self) -> None:
        self.jobs.stop()
        self.clips.close()

    def all(self, who: str) -> list[Recording]:
        jobs, names, labels = self.jobs.all(), self.uploads.names(), self.labels.all()
        results = self.library.overviews()
        found = (
            self._described(each, who, results.get(each), jobs.get(each), names, labels)
            for each in {*results, *jobs}
        )
        recordings = list(filter(None, found))
        counted = counted_copies(recordings, _outlines(results))
        for each in recordings:
            if counted[each.id] is not each:
                each.same_as = counted[each.id].name
        return recordings

    def outlines(self) -> dict[str, dict[str, Any]]:
        """Return which recording each result is of, and when that was made, by id."""
        return _outlines(self.library.overviews())

    def get(self, recording: str, who: str) -> Recording:
        job, folder = self.jobs.get(recording), self.library.find(recording)
        result = (folder, self.library.attempt(recording, folder)) if folder else None
        names, labels = self.uploads.names(), self.labels.all()
        if found := self._described(recording, who, result, job, names, labels):
            return found
        raise RefusalError(404, "There is no such recording. It may have been deleted.")

    def create(self, new: NewRecording) -> Upload:
        """Begin an upload, or find the unfinished one of the same files."""
        _check(new)
        with self.database.transaction():
            recording = self.uploads.unfinished(new.files, new.in_place)
            if recording is None:
                name = _name_of(new)
                folder = self._free_folder(name)
                recording = self.library.id_of(folder)
                part = TimeWindow(new.since, new.until)
                self.uploads.begin(recording, name, new.files, new.in_place, part)
                self.archive.link(recording, new.in_place)
                self.labels.put(recording, new)
                self._put_job(recording, folder, "uploading", new.options)
                self.queue_if_complete(recording)
        return Upload(id=recording, files=self.uploads.files(recording))

    def add(self, recording: str, who: str, new: NewFiles) -> Upload:
        """Give a recording further files, and analyse it again once they are here."""
        _check(new)
        self.get(recording, who)
        earlier = self.options(recording)
        before = self.files.parts(recording, earlier.uses)
        names = {file.path for file in new.files}
        replaced = {
            part.path
            for part in before
            if part.name in names
            and not (part.use == "scoring" and new.options.replace_scoring is False)
        }
        with self.database.transaction():
            folder = self._idle_folder(recording, BUSY_STATES)
            files = self.uploads.add(recording, new.files)
            self.archive.link(recording, new.in_place)
            uses: dict[str, FileUse] = {}
            for part in self.files.parts(recording, {}):
                if part.name in names or _is_below(part, new.in_place):
                    if part.place == "archive" and part.use != "unused":
                        uses[part.name] = part.use
                elif part.path in replaced:
                    uses[part.name] = "unused"
                elif part.name in earlier.uses:
                    uses[part.name] = earlier.uses[part.name]
            options = new.options.after(earlier.with_uses(uses))
            self._put_job(recording, folder, "uploading", options)
            self.queue_if_complete(recording)
        return Upload(id=recording, files=files)

    def queue_if_complete(self, recording: str) -> None:
        with self.database.transaction():
            job = self.jobs.get(recording)
            if job and job.state == "uploading" and self.uploads.is_complete(recording):
                self.jobs.uploaded(job)

    def options(self, recording: str) -> Options:
        """Return the options of the analysis that is under way, or else those of the result.

        So an analysis that failed or was cancelled leaves nothing behind for the next one.
        """
        job = self.jobs.get(recording)
        asked = job.options if job else Options()
        summary = self.files.summary(recording)
        if summary is None or (job and job.state in _UNDER_WAY):
            return asked
        return options_of(summary).with_uses(self.files.uses_in_result(recording, asked.uses))

    def analyse(self, recording: str, who: str, changes: Options | None) -> None:
        """Queue it again, with any changes to its options."""
        self.get(recording, who)
        self._idle_folder(recording, _UNDER_WAY)
        options = (changes or Options()).after(self.options(recording))
        build_request(self.files, recording, options)  # what is plainly wrong is refused at once
        with self.database.transaction():
            self._put_job(recording, self._idle_folder(recording, _UNDER_WAY), "queued", options)

    def remove_addition(self, recording: str, who: str, addition: Addition) -> None:
        """Take something away from a night. Its files stay, and are no longer used."""
        self.library.folder(recording)
        if addition == "questionnaire":
            self.answer(recording, None)
        elif addition in ADDED_FILES:
            parts = self.files.parts(recording, self.options(recording).uses)
            uses: dict[str, FileUse] = {
                part.name: "unused" for part in parts if part.use == addition
            }
            self.analyse(recording, who, Options(uses=uses))
        else:
            default = Options.model_fields[addition].default
            self.analyse(recording, who, Options(**{addition: default}))

    def cancel(self, recording: str, who: str) -> None:
        """End an upload of further files or an analysis, or dismiss the error beside a result."""
        found = self.get(recording, who)
        if found.has_result and found.state in ("failed", "cancelled"):
            options = self.options(recording)
            with self.database.transaction():
                self._put_job(recording, self._idle_folder(recording, _UNDER_WAY), "done", options)
            return
        with self.database.transaction():
            self.uploads.drop_unfinished(recording)
            if not self.uploads.is_complete(recording):
                raise RefusalError(
                    409, "This recording is still being uploaded. Delete it instead."
                )
        self.jobs.cancel(recording)

    def delete(self, recording: str, who: str) -> None:
        """Remove the result, its reviews, clips and stills, and uploaded or recorded files.

        The files go before anything is written, so that this works on a full disk.
        """
        self.get(recording, who)
        with suppress(SomnocamError, OSError):  # an unfinished analysis leaves stills too
            request = self._request(recording)
            clear_cache(open_video(request.paths, request.settings, request.card).identity)
        with self.database.transaction():
            folder = self.library.find(recording)
            job = self.jobs.get(recording)
            if job and job.state in ("running", "cancelling"):
                raise RefusalError(409, "This recording is being analysed. Cancel that first.")
            self.clips.remove(recording, folder)
            if folder:
                summary = self.files.summary(recording)
                delete_recorded_video(folder)
                if summary:
                    clear_cache(summary["provenance"]["inputs"])
                delete_result(folder)
            self.uploads.remove(recording)
            self.archive.unlink(recording)
            self.labels.remove(recording)
            self.jobs.remove(recording)
        if folder:
            update_pages_after_removal(folder)

    def answer(self, recording: str, answers: Questionnaire | None) -> None:
        """Store a questionnaire with the result, or remove it with None."""
        with self.database.transaction(), self.library.lock(recording):
            job = self.jobs.get(recording)
            if job and job.state in BUSY_STATES:
                raise RefusalError(409, "This recording is being analysed. Answer when it is done.")
            save_answers(self.library.book(recording).night, answers)

    def _request(self, recording: str) -> AnalysisRequest:
        return build_request(self.files, recording, self.options(recording))

    def _put_job(self, recording: str, folder: Path, state: State, options: Options) -> None:
        """Name the archive's files in the job, so that one which appears later is known as new."""
        parts = self.files.parts(recording, options.uses) if self.archive.links(recording) else ()
        named: dict[str, FileUse] = {
            part.name: part.use
            for part in parts
            if part.place == "archive" and part.use in ADDED_FILES
        }
        self.jobs.put(recording, folder, state, options.with_uses(named | options.uses))

    def _idle_folder(self, recording: str, busy: Sequence[str]) -> Path:
        """Return where its result goes, unless its job is in one of the `busy` states."""
        job = self.jobs.get(recording)
        if job and job.state in busy:
            raise RefusalError(409, f"This recording is still {job.state}.")
        return job.folder if job else self.library.folder(recording)

    def _free_folder(self, name: str) -> Path:
        stem = Path(name).stem if is_video_name(Path(name)) else name
        endings = (f"-{number}" if number > 1 else "" for number in count(1))
        folders = (self.library.root / result_name(stem, ending) for ending in endings)
        return next(
            folder
            for folder in folders
            if not os.path.lexists(folder) and not self.jobs.get(self.library.id_of(folder))
        )

    def _described(
        self,
        recording: str,
        who: str,
        result: tuple[Path, ResultOverview | SomnocamError] | None,
        job: Job | None,
        names: dict[str, tuple[str, bool]],
        labels: dict[str, dict[str, str]],
    ) -> Recording | None:
        name, is_uploaded = names.get(recording, (None, False))
        about: dict[str, Any] = {"id": recording, "state": "done", "uploaded": is_uploaded}
        folder, overview = result or (None, None)
        if isinstance(overview, ResultOverview):
            about |= overview.seen_by(who) | {"options": overview.options}
        elif overview:
            about |= {"added": "", "state": "failed", "reason": message_for_browser(str(overview))}
        elif not (
            job and (name or job.state in BUSY_STATES)
        ):  # it has no summary while it is replaced
            return None
        if job:
            about |= self._of_job(job, about.get("options"), has_result=bool(result))
            about["added"] = job.changed if name or not result else about["added"]
            folder = folder or job.folder
        about["name"] = name or self._name(folder or self.library.root)
        return Recording.model_validate(about | labels.get(recording, {}))

    def _of_job(self, job: Job, made_with: Options | None, *, has_result: bool) -> dict[str, Any]:
        """Once a job is done its result has the last word, as the command line may replace that."""
        if job.state == "done" and has_result:
            return {"options": (made_with or job.options).with_uses(job.options.uses)}
        about: dict[str, Any] = {"state": job.state, "reason": message_for_browser(job.reason)}
        if job.state == "done":
            about |= {"state": "failed", "reason": "Its result is gone. Analyse it again."}
        elif job.state == "uploading":
            batch, share = self.uploads.progress(job.recording)
            is_first = batch == 0 and not has_result
            about |= {"step": {"name": "Uploading", "share": share}, "is_first_upload": is_first}
        elif job.state == "running":
            about["step"] = self.jobs.step(job.recording)
        is_over = job.state not in _UNDER_WAY
        return about | {"options": made_with if made_with and is_over else job.options}

    def _name(self, folder: Path) -> str:
        below = folder.parts[len(self.library.root.parts) :] or [folder.name]
        return "/".join(below).removesuffix(".somnocam")


def _check(new: NewFiles) -> None:
    if not (new.files or new.in_place):
        raise RefusalError(422, "No files were given. Choose a night's video or its PSG.")


def _is_below(part: RecordingFile, links: Sequence[str]) -> bool:
    """Whether a file is one of these files of the archive, or lies in one of these folders."""
    name = PurePosixPath(part.name)
    return part.place == "archive" and any(map(name.is_relative_to, links))


def _outlines(
    results: Mapping[str, tuple[Path, ResultOverview | SomnocamError]],
) -> dict[str, dict[str, Any]]:
    return {
        recording: overview.outline
        for recording, (_, overview) in results.items()
        if isinstance(overview, ResultOverview)
    }


def _name_of(new: NewRecording) -> str:
    """By default it is that of the chosen folder, or else of the first video."""
    names = [file.path.partition("/")[0] for file in new.files]
    names += [PurePosixPath(path).name for path in new.in_place]
    videos = (name for name in names if is_video_name(Path(name)))
    return (new.name or "").strip() or next(videos, names[0])
