"""A recording's life: uploaded, registered or found, then analysed, and deleted."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from threading import Lock
from typing import Any

from somnocam.analysis.open import open_video
from somnocam.core.clocks import TimeWindow
from somnocam.core.labels import label_key
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import ADDED_FILES
from somnocam.errors import SomnocamError
from somnocam.formats.cards.file_kinds import is_video_name
from somnocam.formats.manifest import result_name
from somnocam.formats.recognise import FileUse
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.page_updates import update_pages_after_removal
from somnocam.pipelines.people import newest_answers
from somnocam.results.recorder_folder import delete_recorded_video
from somnocam.results.saving import delete_result
from somnocam.service.clip_cache import ClipCache
from somnocam.service.database import Database
from somnocam.service.duplicates import counted_copies
from somnocam.service.intake.additions import (
    chooses_changed_files,
    replaced_paths,
    uses_after_adding,
)
from somnocam.service.intake.archive import Archive
from somnocam.service.intake.files import RecordingFiles
from somnocam.service.intake.requests import build_request, check_awake
from somnocam.service.intake.uploads import Uploads
from somnocam.service.jobs import BUSY_STATES, UNFINISHED_STATES, JobQueue
from somnocam.service.labels import LabelStore
from somnocam.service.library import FoundResult, ResultLibrary
from somnocam.service.listing import RecordingDescriber
from somnocam.service.overviews import ResultOverview
from somnocam.service.psg_codes import PsgCodes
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
from somnocam.service.side_memory import SideQueue
from somnocam.service.tokens import OWNER
from somnocam.storage.cache import clear_cache

OWN_FOLDER = ".somnocam-service"


class RecordingService:
    """Holds the parts of the service, and does what involves more than one of them.

    A `recording` is an id, and `who` is the name of the person who asks.
    """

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
        self.psg_codes = PsgCodes(self.database)
        self.uploads = Uploads(own / "uploads", self.database)
        self.clips = ClipCache(own / "clips")
        self.archive = Archive(archives, self.database)
        self.files = RecordingFiles(self.uploads, self.archive, self.library)
        self.jobs = JobQueue(
            self.database,
            root,
            own / "running",
            self._analysis_request,
            self._look_after_job,
            workers=workers,
            scheduler=scheduler,
            models=models,
        )
        self._sides_lock = Lock()
        self._sides = SideQueue(lambda recording, side: self.analyse(recording, OWNER, side))

    def start(self) -> None:
        """Start the queue of analyses."""
        for recording, job in self.jobs.all().items():
            if job.state == "uploading":  # the last byte may have come just before a crash
                self.queue_if_complete(recording)
        self.jobs.start()

    def stop(self) -> None:
        """End the analyses and the cutting of clips."""
        self.jobs.stop()
        self.clips.close()

    def all(self, who: str) -> list[Recording]:
        """Return every recording. One that is there twice names the copy that counts.

        A night that lacks its camera's remembered side is queued with it first.
        """
        with self._sides_lock:
            recordings, results = self._describe_all(who)
            if self._sides.apply(recordings, results):
                recordings, results = self._describe_all(who)
        counted = counted_copies(recordings, _outlines_of(results))
        for each in recordings:
            if counted[each.id] is not each:
                each.same_as = counted[each.id].name
        return recordings

    def outlines(self) -> dict[str, dict[str, Any]]:
        """Return which recording each result is of, and when that was made, by id."""
        return _outlines_of(self.library.overviews())

    def results_of(self, person: str) -> dict[str, Summary]:
        """Return the summaries of the results under a name, by id."""
        if not person:
            return {}
        recordings, _ = self._describe_all(OWNER)
        own = [each.id for each in recordings if label_key(each.patient) == label_key(person)]
        summaries = {recording: self.files.summary(recording) for recording in own}
        return {recording: summary for recording, summary in summaries.items() if summary}

    def get(self, recording: str, who: str) -> Recording:
        """Return one recording, or refuse with 404. It is never done while it lacks its side."""
        described, result = self._describe(recording, who)
        if described.state == "done" and not self._sides.has_checked(described, result):
            self.all(who)
            described, _ = self._describe(recording, who)
        return described

    def create(self, new: NewRecording) -> Upload:
        """Begin an upload, or find the unfinished one of the same files, and return its state."""
        _require_files(new)
        Options.checked(night_date=new.date)
        with self.database.transaction():
            recording = self.uploads.unfinished(new.files, new.in_place)
            if recording is None:
                name = _choose_name(new)
                folder = self._unused_folder(name)
                recording = self.library.id_of(folder)
                window = TimeWindow(new.since, new.until)
                self.uploads.begin(recording, name, new.files, new.in_place, window)
                self.archive.link(recording, new.in_place)
                options = new.options
            else:
                folder = self._folder_unless(recording, BUSY_STATES)
                options = new.options.after(self.options(recording))
            self.labels.change(recording, new)
            self._put_job(recording, folder, "uploading", options)
            self.queue_if_complete(recording)
        return Upload(id=recording, files=self.uploads.files(recording))

    def add(self, recording: str, who: str, new: NewFiles) -> Upload:
        """Begin an upload of further files. The night is analysed again once they are here.

        A new file replaces an earlier one of the same name, unless it is to be a further scoring.
        """
        _require_files(new)
        self.get(recording, who)
        earlier = self.options(recording)
        earlier_files = self.files.parts(recording, earlier.uses)
        replaced = replaced_paths(earlier_files, new)
        with self.database.transaction():
            folder = self._folder_unless(recording, BUSY_STATES)
            declared = self.uploads.add(recording, new.files)
            self.archive.link(recording, new.in_place)
            uses = uses_after_adding(self.files.parts(recording, {}), new, replaced, earlier.uses)
            options = new.options.after(earlier.with_uses(uses))
            if chooses_changed_files(earlier_files, new):
                options = options.model_copy(update={"read_changed_files": True})
            self._put_job(recording, folder, "uploading", options)
            self.queue_if_complete(recording)
        return Upload(id=recording, files=declared)

    def queue_if_complete(self, recording: str) -> None:
        """Queue a recording's analysis if the last of its files has arrived."""
        with self.database.transaction():
            job = self.jobs.get(recording)
            if job and job.state == "uploading" and self.uploads.is_complete(recording):
                self.jobs.enqueue(job)

    def options(self, recording: str) -> Options:
        """Return the options of the analysis that is under way, or else those of the result.

        So an analysis that failed or was cancelled leaves nothing behind for the next one.
        """
        job = self.jobs.get(recording)
        asked = job.options if job else Options()
        summary = self.files.summary(recording)
        if summary is None or (job and job.state in UNFINISHED_STATES):
            return asked
        return options_of(summary).with_uses(self.files.uses_in_result(recording, asked.uses))

    def analyse(self, recording: str, who: str, changes: Options | None) -> None:
        """Queue a recording's analysis again, with any changes to its options."""
        self._describe(recording, who)
        self._folder_unless(recording, UNFINISHED_STATES)
        options = (changes or Options()).after(self.options(recording))
        build_request(self.files, recording, options)  # what is plainly wrong is refused at once
        summary = self.files.summary(recording)
        if summary and changes and not changes.uses:
            check_awake(options, summary)
        with self.database.transaction():
            folder = self._folder_unless(recording, UNFINISHED_STATES)
            self._put_job(recording, folder, "queued", options)

    def remove_addition(self, recording: str, who: str, addition: Addition) -> None:
        """Take a file or a setting away from a night. Its files stay, and are no longer used."""
        self.library.folder(recording)
        if addition in ADDED_FILES:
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
                folder = self._folder_unless(recording, UNFINISHED_STATES)
                self._put_job(recording, folder, "done", options)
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
        self._describe(recording, who)
        with suppress(SomnocamError, OSError):  # an unfinished analysis leaves stills too
            request = self._analysis_request(recording)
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
            self.psg_codes.remove(recording)
            self.jobs.remove(recording)
        if folder:
            update_pages_after_removal(folder)

    def _describe(self, recording: str, who: str) -> tuple[Recording, FoundResult | None]:
        job = self.jobs.get(recording)
        folder = self.library.find(recording)
        result = self.library.read_result(recording, folder) if folder else None
        described = self._describer(who).describe(recording, result, job)
        if described is None:
            raise RefusalError(404, "There is no such recording. It may have been deleted.")
        return described, result

    def _describe_all(self, who: str) -> tuple[list[Recording], dict[str, FoundResult]]:
        jobs = self.jobs.all()
        describer = self._describer(who)
        results = self.library.overviews()
        recordings = []
        for recording in {*results, *jobs}:
            described = describer.describe(recording, results.get(recording), jobs.get(recording))
            if described:
                recordings.append(described)
        return recordings, results

    def _look_after_job(self) -> None:
        """Pass a side on to or from the night that was just analysed, even if no page is open."""
        with suppress(SomnocamError, OSError):
            self.all(OWNER)

    def _describer(self, who: str) -> RecordingDescriber:
        return RecordingDescriber(
            self.library.root, self.uploads, self.labels, self.psg_codes, self.jobs, who
        )

    def _analysis_request(self, recording: str) -> AnalysisRequest:
        """Return what a job analyses. A first analysis starts from its person's answers."""
        options = self.options(recording)
        label = self.labels.get(recording)
        if label.date:
            options = options.model_copy(update={"night_date": label.date})
        request = build_request(self.files, recording, options)
        if self.library.find(recording):
            return request
        nights = self.results_of(label.patient or options.person or "")
        return replace(request, earlier_answers=newest_answers(nights.values()))

    def _put_job(self, recording: str, folder: Path, state: State, options: Options) -> None:
        """Store a job that names the archive's files, so that a later one is known to be new."""
        uses: dict[str, FileUse] = {}
        if self.archive.links(recording):
            for file in self.files.parts(recording, options.uses):
                if file.place == "archive" and file.use in ADDED_FILES:
                    uses[file.name] = file.use
        self.jobs.put(recording, folder, state, options.with_uses(uses | options.uses))

    def _folder_unless(self, recording: str, busy: Sequence[str]) -> Path:
        """Return where a recording's result goes, or refuse if its job is in a `busy` state."""
        job = self.jobs.get(recording)
        if job and job.state in busy:
            raise RefusalError(409, f"This recording is still {job.state}.")
        return job.folder if job else self.library.folder(recording)

    def _unused_folder(self, name: str) -> Path:
        """Return a folder for a new recording's result. It is numbered if the name is taken."""
        stem = Path(name).stem if is_video_name(Path(name)) else name
        folder = self.library.root / result_name(stem, "")
        number = 1
        while os.path.lexists(folder) or self.jobs.get(self.library.id_of(folder)):
            number += 1
            folder = self.library.root / result_name(stem, f"-{number}")
        return folder


def _require_files(new: NewFiles) -> None:
    if not (new.files or new.in_place):
        raise RefusalError(422, "No files were given. Choose a night's video or its PSG.")


def _outlines_of(results: Mapping[str, FoundResult]) -> dict[str, dict[str, Any]]:
    return {
        recording: overview.outline
        for recording, (_, overview) in results.items()
        if isinstance(overview, ResultOverview)
    }


def _choose_name(new: NewRecording) -> str:
    """Return the given name, or else that of the first video, or of the first file or folder."""
    names = [file.path.partition("/")[0] for file in new.files]
    names += [PurePosixPath(path).name for path in new.in_place]
    videos = (name for name in names if is_video_name(Path(name)))
    return (new.name or "").strip() or next(videos, names[0])
