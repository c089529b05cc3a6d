"""A recording's life: uploaded, registered or found, then analysed, and deleted."""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from somnocam.errors import InputError, SomnocamError
from somnocam.formats.cache import clear_cache
from somnocam.formats.cards.listing import is_video_name
from somnocam.formats.cards.window import Window
from somnocam.formats.result.folder import delete_result, read_summary
from somnocam.formats.tables.manifest import result_name
from somnocam.pipelines.analyze.inputs import Request
from somnocam.pipelines.analyze.open import open_video
from somnocam.pipelines.renewal import save_answers
from somnocam.schema.summary import Questionnaire
from somnocam.service.clip_cache import ClipCache
from somnocam.service.database import Database
from somnocam.service.intake.archive import Archive
from somnocam.service.intake.files import Files
from somnocam.service.intake.uploads import Uploads
from somnocam.service.jobs import BUSY, Jobs
from somnocam.service.labels import Labels
from somnocam.service.library import Library
from somnocam.service.overviews import Overview
from somnocam.service.refusal import RefusalError
from somnocam.service.schemas.recordings import (
    Answers,
    NewFiles,
    NewRecording,
    Options,
    Recording,
    Upload,
)
from somnocam.service.tokens import OWNER
from somnocam.service.wording import plain
from somnocam.settings import Choices
from somnocam.signals.sleep.questionnaire import assess

OWN_FOLDER = ".somnocam-service"


class Recordings:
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
        self.library, self.labels = Library(root, self.database), Labels(self.database)
        self.uploads, self.clips = Uploads(own / "uploads", self.database), ClipCache(own / "clips")
        self.archive = Archive(archives, self.database)
        self.files = Files(self.uploads, self.archive, self.library)
        self.jobs = Jobs(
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
            if job["state"] == "uploading":  # the last byte may have come just before a crash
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
        return list(filter(None, found))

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
            if (recording := self.uploads.unfinished(new.files, new.in_place)) is None:
                recording = self.library.id_of(folder := self._free_folder(name := _name_of(new)))
                part = Window(new.since, new.until)
                self.uploads.begin(recording, name, new.files, new.in_place, part)
                self.archive.link(recording, new.in_place)
                self.labels.put(recording, new)
                self.jobs.put(recording, folder, "uploading", new.options)
                self.queue_if_complete(recording)
        return Upload(id=recording, files=self.uploads.files(recording))

    def add(self, recording: str, who: str, new: NewFiles) -> Upload:
        """Give a recording further files, and analyse it again once they are here."""
        _check(new)
        options, names = self.get(recording, who).options, {file.path for file in new.files}
        uses = {name: use for name, use in options.uses.items() if name not in names}
        options = options.model_copy(update={"uses": uses})  # a file that is replaced starts afresh
        if "options" in new.model_fields_set:
            options = new.options.after(options)
        with self.database.transaction():
            folder = self._idle_folder(recording, BUSY)
            files = self.uploads.add(recording, new.files)
            self.archive.link(recording, new.in_place)
            self.jobs.put(recording, folder, "uploading", options)
            self.queue_if_complete(recording)
        return Upload(id=recording, files=files)

    def queue_if_complete(self, recording: str) -> None:
        if self.uploads.is_complete(recording):
            self.jobs.uploaded(recording)

    def analyse(self, recording: str, who: str, options: Options | None) -> None:
        """Queue it again. Without `options`, those of the last time hold."""
        earlier = self.get(recording, who).options
        _check_options(options := options.after(earlier) if options else earlier)
        self._idle_folder(recording, ("uploading", *BUSY))
        self.files.request(recording, options)
        with self.database.transaction():
            folder = self._idle_folder(recording, ("uploading", *BUSY))
            self.jobs.put(recording, folder, "queued", options)

    def cancel(self, recording: str, who: str) -> None:
        self.get(recording, who)
        with self.database.transaction():
            self.uploads.drop_unfinished(recording)
            if not self.uploads.is_complete(recording):
                raise RefusalError(
                    409, "This recording is still being uploaded. Delete it instead."
                )
            self.jobs.cancel(recording)

    def delete(self, recording: str, who: str) -> None:
        """Remove the result, its reviews, clips and stills, and any files that were uploaded."""
        self.get(recording, who)
        with suppress(SomnocamError, OSError):
            clear_cache(open_video(self._request(recording)).identity)
        with self.database.transaction():
            if (job := self.jobs.get(recording)) and job["state"] in ("running", "cancelling"):
                raise RefusalError(409, "This recording is being analysed. Cancel that first.")
            if folder := self.library.find(recording):
                with suppress(InputError, KeyError):
                    clear_cache(read_summary(folder)["provenance"]["inputs"])
                delete_result(folder)
            self.clips.remove(recording)
            self.uploads.remove(recording)
            self.archive.unlink(recording)
            self.labels.remove(recording)
            self.jobs.remove(recording)

    def answer(self, recording: str, answers: Answers) -> Questionnaire:
        """Put a questionnaire beside the result, and heed it in the report."""
        with self.database.transaction(), self.library.lock(recording):
            if (job := self.jobs.get(recording)) and job["state"] in BUSY:
                raise RefusalError(409, "This recording is being analysed. Answer when it is done.")
            night = self.library.book(recording).night
            assessed = assess(
                {**{str(k): v for k, v in answers.answers.items()}, "epworth": answers.epworth}
            )
            save_answers(night, assessed)
        return assessed

    def _request(self, recording: str) -> Request:
        return self.files.request(recording, self.get(recording, OWNER).options)

    def _idle_folder(self, recording: str, busy: Sequence[str]) -> Path:
        """Return where its result goes, unless its job is in one of the `busy` states."""
        if (job := self.jobs.get(recording)) and job["state"] in busy:
            raise RefusalError(409, f"This recording is still {job['state']}.")
        return self.jobs.folder(job) if job else self.library.folder(recording)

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
        result: tuple[Path, Overview | SomnocamError] | None,
        job: sqlite3.Row | None,
        names: dict[str, tuple[str, bool]],
        labels: dict[str, dict[str, str]],
    ) -> Recording | None:
        name, is_uploaded = names.get(recording, (None, False))
        about: dict[str, Any] = {"id": recording, "state": "done", "uploaded": is_uploaded}
        folder, overview = result or (None, None)
        if isinstance(overview, Overview):
            about |= overview.seen_by(who) | {"options": overview.options}
        elif overview:
            about |= {"added": "", "state": "failed", "reason": plain(str(overview))}
        elif not (job and (name or job["state"] in BUSY)):  # it has no summary while it is replaced
            return None
        if job:
            about |= self._of_job(job, about.get("options"), has_result=bool(result))
            about["added"] = job["changed"] if name or not result else about["added"]
            folder = folder or self.jobs.folder(job)
        about["name"] = name or self._name(folder or self.library.root)
        return Recording.model_validate(about | labels.get(recording, {}))

    def _of_job(
        self, job: sqlite3.Row, made_with: Options | None, *, has_result: bool
    ) -> dict[str, Any]:
        """Once a job is done its result has the last word, as the command line may replace that."""
        recording, state, options = job["recording"], job["state"], self.jobs.options(job)
        if state == "done" and has_result:
            return {"options": (made_with or options).model_copy(update={"uses": options.uses})}
        about = {"state": state, "reason": plain(job["reason"])}
        if state == "done":
            about |= {"state": "failed", "reason": "Its result is gone. Analyse it again."}
        elif state == "uploading":
            batch, share = self.uploads.progress(recording)
            about |= {"step": {"name": "Uploading", "share": share}, "is_first_upload": batch == 0}
        elif state == "running":
            about["step"] = self.jobs.step(recording)
        return about | {"options": options.after(made_with or options)}

    def _name(self, folder: Path) -> str:
        below = folder.parts[len(self.library.root.parts) :] or [folder.name]
        return "/".join(below).removesuffix(".somnocam")


def _check(new: NewFiles) -> None:
    if not (new.files or new.in_place):
        raise RefusalError(422, "No files were given. Choose a night's video or its PSG.")
    _check_options(new.options)


def _check_options(options: Options) -> None:
    Choices.checked(bed=options.bed, head=options.head, timezone=options.timezone)


def _name_of(new: NewRecording) -> str:
    """By default it is that of the chosen folder, or else of the first video."""
    names = [file.path.partition("/")[0] for file in new.files]
    names += [PurePosixPath(path).name for path in new.in_place]
    videos = (name for name in names if is_video_name(Path(name)))
    return (new.name or "").strip() or next(videos, names[0])
