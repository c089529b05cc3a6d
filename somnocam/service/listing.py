"""Describe a recording as a line of the list, from its result, its job and its label."""

from datetime import date
from pathlib import Path
from typing import Any

from somnocam.service.intake.uploads import Uploads
from somnocam.service.jobs import BUSY_STATES, UNFINISHED_STATES, Job, JobQueue
from somnocam.service.labels import LabelStore
from somnocam.service.library import FoundResult
from somnocam.service.overviews import ResultOverview
from somnocam.service.psg_codes import PsgCodes
from somnocam.service.schemas.recordings import Options, Recording
from somnocam.service.wording import message_for_browser


class RecordingDescriber:
    """Describes any number of recordings to one person. It reads names and labels only once."""

    def __init__(
        self,
        root: Path,
        uploads: Uploads,
        labels: LabelStore,
        psg_codes: PsgCodes,
        jobs: JobQueue,
        who: str,
    ) -> None:
        self._root = root
        self._uploads = uploads
        self._psg_codes = psg_codes
        self._jobs = jobs
        self._who = who
        self._names = uploads.names()
        self._labels = labels.all()

    def describe(
        self, recording: str, result: FoundResult | None, job: Job | None
    ) -> Recording | None:
        """Return a recording's line, or None if nothing is left of it.

        The state is that of the latest analysis, so a recording with a result may have failed.
        """
        name, is_uploaded = self._names.get(recording, (None, False))
        fields: dict[str, Any] = {"id": recording, "state": "done", "uploaded": is_uploaded}
        if result:
            folder = result.folder
            fields |= self._result_fields(recording, result)
        elif job and (name or job.state in BUSY_STATES):  # a result is away while it is replaced
            folder = job.folder
        else:
            return None
        if job:
            fields |= self._job_fields(job, fields.get("options"), has_result=result is not None)
            if name or not result:
                fields["added"] = job.changed
        if job and not result:
            fields["patient"] = job.options.person or self._psg_codes.stored(recording)
            fields["tags"] = job.options.tags or []
        fields["name"] = name or self._name_of_folder(folder)
        label = self._labels.get(recording, {})
        described = Recording.model_validate(fields | label)
        if described.starts_at and described.date and "date" in label:
            # A date that was entered during an analysis is not in the result yet.
            described.starts_at += described.date - date.fromisoformat(fields["date"])
        return described

    def _result_fields(self, recording: str, result: FoundResult) -> dict[str, Any]:
        overview = result.overview
        if isinstance(overview, ResultOverview):
            fields = overview.fields_for(self._who) | {"options": overview.options}
            code = self._psg_codes.of_result(recording, result.folder, overview.psg)
            return fields | {"patient": fields["patient"] or code}
        return {"added": "", "state": "failed", "reason": message_for_browser(str(overview))}

    def _job_fields(
        self, job: Job, result_options: Options | None, *, has_result: bool
    ) -> dict[str, Any]:
        """Return the state, the progress and the options that a job gives its recording.

        Once a job is over, the options are those of the result, which the command line may replace.
        """
        if job.state == "done" and has_result:
            return {"options": (result_options or job.options).with_uses(job.options.uses)}
        fields: dict[str, Any] = {
            "state": job.state,
            "reason": message_for_browser(job.reason),
            "options": job.options,
        }
        if result_options and job.state not in UNFINISHED_STATES:
            fields["options"] = result_options
        if job.state == "done":
            fields["state"] = "failed"
            fields["reason"] = "Its result is gone. Analyse it again."
        elif job.state == "uploading":
            batch, share = self._uploads.progress(job.recording)
            fields["step"] = {"name": "Uploading", "share": share}
            fields["is_first_upload"] = batch == 0 and not has_result
        elif job.state == "running":
            fields["step"] = self._jobs.current_step(job.recording)
        return fields

    def _name_of_folder(self, folder: Path) -> str:
        """Return a result's path below the served folder, or its name if it is that folder."""
        parts = folder.parts[len(self._root.parts) :] or [folder.name]
        return "/".join(parts).removesuffix(".somnocam")
