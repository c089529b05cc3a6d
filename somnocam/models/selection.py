"""The models of one analysis: the shipped ones, and the user's own in place of any of them."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from somnocam.core.schema.provenance import ModelCitation
from somnocam.errors import InputError
from somnocam.models import events, osa, posture, stager
from somnocam.models.events import EventScorer
from somnocam.models.osa import OsaModel
from somnocam.models.store import NETWORK_KIND, WEIGHTS_FOLDER, ModelFile, read_any_model
from somnocam.vision.breathing.tracking import METHOD
from somnocam.vision.posture.detector import SleeperDetector

_JOBS = {
    events.KIND: "events",
    osa.KIND: "osa",
    posture.KIND: "posture",
    NETWORK_KIND: "posture",
    stager.KIND: "stager",
}
# Breathing is found without a trained model, but results cite the method among the models.
_BREATHING = ModelFile(METHOD, hashlib.sha256(METHOD.encode()).hexdigest(), {}, {})


@dataclass(frozen=True)
class Models:
    """`own` names the jobs that the user's files do."""

    events: EventScorer
    osa: OsaModel
    posture: posture.PostureModel
    stager: stager.Stager
    osa_by_rate: OsaModel
    own: frozenset[str]

    @classmethod
    def read(cls, own: Iterable[Path] = ()) -> "Models":
        """Each of the user's files is recognised by its content."""
        files: dict[str, tuple[ModelFile, Path]] = {}
        for path in own:
            file = read_any_model(path)
            if (job := _JOBS.get(file.about["kind"])) is None:
                raise InputError(
                    f"{path}: is a model for {file.about['kind']}. Give one from `train`."
                )
            if job in files:
                raise InputError(f"{path}: is a second model for {job}. Give only one.")
            files[job] = file, path
        return cls(
            EventScorer.read(files["events"][1]) if "events" in files else EventScorer.read(),
            OsaModel.read(files["osa"][1]) if "osa" in files else OsaModel.read(),
            posture.PostureModel.from_file(*files["posture"])
            if "posture" in files
            else posture.PostureModel.shipped(),
            stager.Stager.read(files["stager"][1]) if "stager" in files else stager.Stager.read(),
            OsaModel.read(WEIGHTS_FOLDER / "osa_by_rate.npz"),
            frozenset(files),
        )

    def citations(self, source: str, *, staged: bool) -> dict[str, ModelCitation]:
        """Name the model that does each job, for a night whose breathing has this source."""
        for_video = {
            "osa": self.osa.file,
            "tiles": _BREATHING,
            "finder": self.posture.detector_network.file,
            "posture": self.posture.network.file,
        }
        files = for_video if source == "video" else {"osa": self.osa_by_rate.file}
        files |= {"events": self.events.file}
        files |= {"stager": self.stager.file} if staged else {}
        return {job: ModelCitation(name=f.name, sha256=f.sha256) for job, f in files.items() if f}

    @property
    def find(self) -> SleeperDetector:
        return self.posture.finder
