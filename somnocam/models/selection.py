"""The models of one analysis: the shipped ones, and the user's own in place of any of them."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from somnocam.core.schema.provenance import ModelCitation
from somnocam.errors import InputError
from somnocam.models import events, osa, posture, sleep, stager
from somnocam.models.events import EventScorer
from somnocam.models.osa import OsaModel
from somnocam.models.sleep import SleepModel
from somnocam.models.store import NETWORK_KIND, WEIGHTS_FOLDER, ModelFile, read_any_model
from somnocam.vision.breathing.tracking import METHOD
from somnocam.vision.posture.detector import SleeperDetector

_JOBS = {
    events.KIND: "events",
    osa.KIND: "osa",
    posture.KIND: "posture",
    NETWORK_KIND: "posture",
    sleep.KIND: "sleep",
    stager.KIND: "stager",
}
# Breathing is found without a trained model, but results cite the method among the models.
_BREATHING = ModelFile(METHOD, hashlib.sha256(METHOD.encode()).hexdigest(), {}, {})


@dataclass(frozen=True)
class Models:
    """The model for each job. `own` names the jobs that the user's files do."""

    events: EventScorer
    sleep: SleepModel
    osa: OsaModel
    posture: posture.PostureModel
    stager: stager.Stager
    osa_by_rate: OsaModel
    own: frozenset[str]

    @classmethod
    def read(cls, own: Iterable[Path] = ()) -> "Models":
        """Return the shipped models, with each of the user's files in place of one of them."""
        files, paths = _files_by_job(own)
        if "posture" in files:
            posture_model = posture.PostureModel.from_file(files["posture"], paths["posture"])
        else:
            posture_model = posture.PostureModel.shipped()
        return cls(
            events=EventScorer.read(paths.get("events", WEIGHTS_FOLDER / "events.npz")),
            sleep=SleepModel.read(paths.get("sleep", WEIGHTS_FOLDER / "sleep.npz")),
            osa=OsaModel.read(paths.get("osa", WEIGHTS_FOLDER / "osa.npz")),
            posture=posture_model,
            stager=stager.Stager.read(paths.get("stager", WEIGHTS_FOLDER / "stager.npz")),
            osa_by_rate=OsaModel.read(WEIGHTS_FOLDER / "osa_by_rate.npz"),
            own=frozenset(files),
        )

    def citations(self, source: str, *, staged: bool) -> dict[str, ModelCitation]:
        """Return the name and hash of each job's model, for a night with this breathing source."""
        files: dict[str, ModelFile | None] = {}
        if source == "video":
            files["osa"] = self.osa.file
            files["tiles"] = _BREATHING
            files["finder"] = self.posture.detector_network.file
            files["posture"] = self.posture.network.file
        else:
            files["osa"] = self.osa_by_rate.file
        files["events"] = self.events.file
        files["sleep"] = self.sleep.file
        if staged:
            files["stager"] = self.stager.file
        return {
            job: ModelCitation(name=file.name, sha256=file.sha256)
            for job, file in files.items()
            if file
        }

    @property
    def find(self) -> SleeperDetector:
        """The detector of heads, pillows and beds."""
        return self.posture.detector


def _files_by_job(own: Iterable[Path]) -> tuple[dict[str, ModelFile], dict[str, Path]]:
    """Return the user's models and their paths, by the job that each file's content names."""
    files: dict[str, ModelFile] = {}
    paths: dict[str, Path] = {}
    for path in own:
        file = read_any_model(path)
        kind = file.about["kind"]
        if kind not in _JOBS:
            raise InputError(f"{path}: is a model for {kind}. Give one from `train`.")
        job = _JOBS[kind]
        if job in files:
            raise InputError(f"{path}: is a second model for {job}. Give only one.")
        files[job] = file
        paths[job] = path
    return files, paths
