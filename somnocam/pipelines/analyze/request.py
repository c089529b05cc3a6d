"""One night's analysis as a job: what to read, with which settings, and where to write."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from somnocam.analysis.inputs import PartialAnalysis
from somnocam.core.progress import Progress, no_progress
from somnocam.core.schema.summary import Questionnaire
from somnocam.core.settings import NightSettings
from somnocam.formats.cards.night_files import NightFiles


@dataclass(frozen=True)
class AnalysisRequest:
    """The arguments of `analyze`, not yet checked.

    A batch that has listed and dated the `paths` already passes them on as a `card`. `unused`
    are the names of files that came with the night but are left out, for the result to name.
    `remove` names what is taken away from the night, if `output` holds its result already.
    A batch renews the pages beside its results itself, once they are all there.
    """

    paths: Sequence[Path]
    output: Path | None
    settings: NightSettings
    models: Sequence[Path]
    workers: int | None
    cache: bool
    questionnaire: Path | None = None
    remove: Collection[str] = ()
    progress: Progress = no_progress
    card: NightFiles | None = None
    unused: Sequence[str] = ()
    head_start: PartialAnalysis | None = None
    earlier_answers: Questionnaire | None = None
    updates_pages: bool = True
