"""One night's analysis as a job: what to read, with which settings, and where to write."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from somnocam.analysis.inputs import DecodeOptions
from somnocam.core.progress import Progress, no_progress
from somnocam.core.schema.summary import Questionnaire
from somnocam.core.settings import NightSettings
from somnocam.formats.cards.night_files import NightFiles
from somnocam.formats.cards.segments import VideoRecording


@dataclass(frozen=True)
class AnalysisRequest:
    """The arguments of `somnocam.analyze`, and what a batch or a recorder knows besides.

    Attributes
    ----------
    remove
        The names of the settings to take away, if `output` holds the night's result already.
    card
        The `paths` as a batch has listed and dated them.
    unused
        The names of files that came with the night but are left out, for the result to name.
    head_start
        From the recorder: it changes the decoding options so that they reuse the night's work.
    earlier_answers
        The questionnaire in the result that is being replaced.
    updates_pages
        Whether the cohort table and the trends beside the result are written again. A batch does
        that itself, once all its results are there.
    is_side_remembered
        Whether the side in `settings` was chosen for another night, and not for this one.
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
    head_start: Callable[[VideoRecording, DecodeOptions], DecodeOptions] | None = None
    earlier_answers: Questionnaire | None = None
    updates_pages: bool = True
    is_side_remembered: bool = False
