"""The models of one analysis: the shipped ones, and the user's own in place of any of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from somnocam.errors import InputError
from somnocam.models import osa, posture
from somnocam.models.network import Network
from somnocam.models.store import NETWORK, ModelFile, read_any_model
from somnocam.models.tile_scorer import TileScorer
from somnocam.types import Floats

_JOBS = {osa.KIND: "osa", posture.KIND: "posture", NETWORK: "posture"}


@dataclass(frozen=True)
class Models:
    osa: osa.OsaModel
    tiles: TileScorer
    finder: Network
    posture: posture.PostureModel

    @classmethod
    def read(cls, own: Iterable[Path] = ()) -> "Models":
        """Each of the user's files is recognised by its content."""
        files: dict[str, tuple[ModelFile, Path]] = {}
        for path in own:
            file = read_any_model(path)
            if (job := _JOBS.get(file.about["kind"])) is None:
                raise InputError(
                    f"{path}: is a model for {file.about['kind']}. Give one for osa or posture."
                )
            if job in files:
                raise InputError(f"{path}: is a second model for {job}. Give only one.")
            files[job] = file, path
        return cls(
            osa.OsaModel.read(files["osa"][1]) if "osa" in files else osa.OsaModel.read(),
            TileScorer.read(),
            Network.shipped("finder"),
            posture.PostureModel.from_file(*files["posture"])
            if "posture" in files
            else posture.PostureModel.shipped(),
        )

    @property
    def files(self) -> dict[str, ModelFile]:
        assert self.osa.file is not None
        return {
            "osa": self.osa.file,
            "tiles": self.tiles.file,
            "finder": self.finder.file,
            "posture": self.posture.network.file,
        }

    def find(self, pictures: Floats) -> Floats:
        return self.finder(pictures)[0]
