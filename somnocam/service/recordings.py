"""A recording's life: uploaded or found, analysed, and deleted."""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.cache import clear_cache
from somnocam.formats.cards.listing import inputs_fingerprint, is_video_name
from somnocam.formats.result.folder import SUMMARY, delete_result, read_summary, rewrite_summary
from somnocam.formats.tables.manifest import result_name
from somnocam.pipelines.analyze import inputs
from somnocam.pipelines.arguments import optional_path, paths
from somnocam.pipelines.corrections import Corrections
from somnocam.pipelines.sources import lab_files, sources_of, start_of_sources, window_of
from somnocam.pipelines.verdicts import verdict_of
from somnocam.report.page import render_report
from somnocam.schema.summary import Questionnaire
from somnocam.service.clip_cache import ClipCache
from somnocam.service.database import Database
from somnocam.service.jobs import BUSY, Jobs
from somnocam.service.library import Library
from somnocam.service.refusal import RefusalError
from somnocam.service.schemas import Answers, NewRecording, Options, Recording, Upload
from somnocam.service.uploads import Uploads
from somnocam.signals.sleep.questionnaire import assess

OWN_FOLDER = ".somnocam-service"


class Recordings:
    """The parts of the service, and what involves more than one of them."""

    def __init__(
        self, root: Path, *, workers: int, scheduler: str | None, models: Sequence[Path]
    ) -> None:
        own = root / OWN_FOLDER
        self.database, self.library = Database(own / "service.sqlite"), Library(root)
        self.uploads, self.clips = Uploads(own / "uploads", self.database), ClipCache(own / "clips")
        self.jobs = Jobs(
            self.database,
            root,
            own / "running",
            self._inputs,
            workers=workers,
            scheduler=scheduler,
            models=models,
        )

    def start(self) -> None:
        for recording, (_, received, size) in self.uploads.totals().items():
            if received == size:  # the last byte may have come just before a crash
                self.jobs.uploaded(recording)
        self.jobs.start()

    def stop(self) -> None:
        self.jobs.stop()
        self.clips.close()

    def all(self, who: str) -> list[Recording]:
        """The newest first."""
        jobs, uploads = self.jobs.all(), self.uploads.totals()
        folders = self.library.scan()
        found = (
            self._described(each, who, folders.get(each), jobs.get(each), uploads.get(each))
            for each in {*folders, *jobs}
        )
        return sorted(filter(None, found), key=lambda recording: recording.added, reverse=True)

    def get(self, recording: str, who: str) -> Recording:
        job, upload = self.jobs.get(recording), self.uploads.totals().get(recording)
        if found := self._described(recording, who, self.library.find(recording), job, upload):
            return found
        raise RefusalError(404, "There is no such recording. It may have been deleted.")

    def create(self, new: NewRecording) -> Upload:
        """Begin an upload, or find the unfinished one of the same files."""
        Corrections(new.options.bed, new.options.head)
        with self.database.transaction():
            if (recording := self.uploads.unfinished(new.files)) is None:
                name = (new.name or "").strip() or new.files[0].path.partition("/")[0]
                recording = self.library.id_of(folder := self._free_folder(name))
                self.uploads.begin(recording, name, new.files)
                self.jobs.put(recording, folder, "uploading", new.options)
        return Upload(id=recording, files=self.uploads.files(recording))

    def analyse(self, recording: str, who: str, options: Options | None) -> None:
        """Queue it again. Without `options`, those of the last time hold."""
        earlier = self.get(recording, who).options
        options = options or earlier
        Corrections(options.bed, options.head)
        with self.database.transaction():
            job = self.jobs.get(recording)
            if job and job["state"] in ("uploading", *BUSY):
                raise RefusalError(409, f"This recording is still {job['state']}.")
            self._inputs(recording)
            folder = self.jobs.folder(job) if job else self.library.folder(recording)
            self.jobs.put(recording, folder, "queued", options)

    def delete(self, recording: str, who: str) -> None:
        """Remove the result, its reviews, clips and stills, and the video only if uploaded."""
        self.get(recording, who)
        with self.database.transaction():
            if (job := self.jobs.get(recording)) and job["state"] in ("running", "cancelling"):
                raise RefusalError(409, "This recording is being analysed. Cancel that first.")
            with suppress(InputError, OSError):
                clear_cache(inputs_fingerprint(self._inputs(recording)[0]))
            if folder := self.library.find(recording):
                with suppress(InputError, KeyError):
                    clear_cache(read_summary(folder)["provenance"]["inputs"])
                delete_result(folder)
            self.clips.remove(recording)
            self.uploads.remove(recording)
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
            night = replace(night, summary={**night.summary, "questionnaire": assessed})
            report = render_report(night, verdict_of(night))
            rewrite_summary(night.summary, report, self.library.folder(recording))
        return assessed

    def _inputs(self, recording: str) -> tuple[list[Path], inputs.Options]:
        """What to analyse, and the lab's files that go with it."""
        if uploaded := self.uploads.inputs(recording):
            return [uploaded[0]], inputs.Options(psg=paths(uploaded[1]))
        if (folder := self.library.find(recording)) is None:
            raise InputError("Its result and its video are gone.")
        settings = (summary := read_summary(folder))["provenance"]["settings"]
        psg, scoring = lab_files(summary)
        lab = inputs.Options(
            psg=psg,
            scoring=scoring,
            hypopnea_rule=settings.get("hypopnea_rule"),
            channels=settings.get("channels"),
            oximeter=optional_path(settings.get("oximeter")),
            start=start_of_sources(summary),
            window=window_of(summary),
            timezone=settings.get("timezone"),
        )
        return sources_of(folder, summary), lab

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
        folder: Path | None,
        job: sqlite3.Row | None,
        upload: tuple[str, int, int] | None,
    ) -> Recording | None:
        about: dict[str, object] = {"id": recording, "state": "done", "uploaded": bool(upload)}
        if folder:
            about |= {"name": self._name(folder), "added": ""} | self._result(recording, who)
        elif job and job["state"] in BUSY:  # a result has no summary while it is replaced
            about |= {"name": self._name(self.jobs.folder(job)), "added": job["changed"]}
        elif not (job and upload):
            return None
        if job and job["state"] != "done":
            about |= {
                "state": job["state"],
                "reason": job["reason"].replace(self._home(recording), ""),
            }
            about["options"] = Options.model_validate_json(job["options"])
        elif not folder:
            about |= {"state": "failed", "reason": "Its result is gone. Analyse it again."}
        if job and upload:
            about |= {"name": upload[0], "added": job["changed"]}
        if about["state"] == "uploading" and upload:
            about["step"] = {"name": "Uploading", "share": upload[1] / upload[2]}
        elif about["state"] == "running":
            about["step"] = self.jobs.step(recording)
        return Recording.model_validate(about)

    def _home(self, recording: str) -> str:
        """The start of an uploaded file's path, which means nothing to whoever sent it."""
        return f"{self.library.root / OWN_FOLDER / 'uploads' / recording}{os.sep}"

    def _name(self, folder: Path) -> str:
        path = folder.relative_to(self.library.root) if folder != self.library.root else folder.name
        return Path(path).as_posix().removesuffix(".somnocam").encode(errors="replace").decode()

    def _result(self, recording: str, who: str) -> dict[str, object]:
        """Describe a result, with every annotator's progress and the verdict that `who` may see."""
        try:
            overview = self.library.overview(recording)
            summary, verdict, own = (
                overview.summary,
                overview.verdict(who),
                overview.totals.get(who),
            )
            written = (self.library.folder(recording) / SUMMARY).stat().st_mtime
            settings = summary["provenance"]["settings"]
            options = {name: settings.get(name) for name in Options.model_fields}
            if options["start"] and not window_of(summary).is_open:
                options["start"] = start_of_sources(summary)
            return {
                "has_result": True,
                "added": f"{datetime.fromtimestamp(written, UTC):%Y-%m-%dT%H:%M:%S.%fZ}",
                "options": options,
                "start": summary["recording"]["start"],
                "duration_s": summary["recording"]["duration_s"],
                "usable_s": summary["recording"]["usable_s"],
                "events_per_hour": summary["respiratory"]["events_per_hour"],
                "event_count": summary["respiratory"]["event_count"],
                "verdict": verdict.as_json(),
                "technician_events_per_hour": verdict.technician_events_per_hour,
                "reviewed_events_per_hour": (
                    own["events_per_hour"] if own else verdict.reviewed_events_per_hour
                ),
                "reviewers": [
                    {"name": name, "finished": name in overview.finished, **totals}
                    for name, totals in sorted(overview.totals.items())
                ],
            }
        except (InputError, RefusalError) as error:
            return {"state": "failed", "reason": str(error).encode(errors="replace").decode()}
        except (OSError, LookupError, TypeError):
            return {"state": "failed", "reason": f"Its {SUMMARY} is damaged. Analyse it again."}
