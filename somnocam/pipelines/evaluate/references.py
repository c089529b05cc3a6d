"""Find what each listed night is to be compared with, and compare it or say why not."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from somnocam.analysis.alignment import align_scoring_with_result
from somnocam.core.labels import label_key, night_date, person_of, tags_of
from somnocam.core.night import NightData
from somnocam.core.schema.evaluation_rows import ReferenceKind
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import NightSettings
from somnocam.errors import InputError
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.formats.scoring.reading import read_scoring
from somnocam.formats.tables.numbers import is_missing
from somnocam.pipelines.evaluate.listing import ListedNight
from somnocam.pipelines.evaluate.night import NightComparison, compare_night
from somnocam.pipelines.recognition import changed_files
from somnocam.pipelines.shared_time import Reference, stored_reference
from somnocam.pipelines.verdicts import review_in_use
from somnocam.results.folder import load_result
from somnocam.results.sleepers import are_copies
from somnocam.signals.scored_index import index_per_sleep
from somnocam.verdict.grading import mismatch_messages

_CHANGED_FILE = (
    "Its scoring file has changed since the analysis, and the stored scoring is used. To use the "
    "new one, analyse it again."
)


def compare_listed(
    listed: Sequence[ListedNight], offset_s: float | None = None, actigraphy: Path | None = None
) -> list[NightComparison]:
    """Return a comparison for each listed night. One that cannot be made has only its reason.

    `offset_s` places the scoring files, and `actigraphy` serves the nights that name none.
    """
    recordings = _Recordings()
    comparisons = []
    for position, each in enumerate(listed):
        night = None
        comparison = NightComparison(each.name, "", None, status="failed", reason=each.reason)
        try:
            night = load_result(each.folder) if each.folder else None
        except InputError as error:
            comparison.reason = str(error)
        if night is None:
            comparison.reference, comparison.study_ahi = _reference_without_result(each)
        else:
            comparison = _compare_once(each, night, recordings, offset_s, actigraphy)
        _add_labels(comparison, each, night, position)
        comparisons.append(comparison)
    return comparisons


class _Recordings:
    """The recordings that have been compared, so that none counts twice."""

    def __init__(self) -> None:
        self._by_file: dict[str, list[tuple[str, Summary]]] = defaultdict(list)

    def add(self, name: str, summary: Summary) -> None:
        """Remember a night's recording."""
        for key in self._file_keys(summary):
            self._by_file[key].append((name, summary))

    def copied_by(self, summary: Summary) -> str | None:
        """Return the name of an earlier night of the same recording, if there is one."""
        for key in self._file_keys(summary):
            for name, earlier in self._by_file[key]:
                if are_copies(earlier, summary):
                    return name
        return None

    @staticmethod
    def _file_keys(summary: Summary) -> list[str]:
        provenance = summary["provenance"]
        return [key for key in (*provenance["identities"], provenance["inputs"]) if key]


def _compare_once(
    listed: ListedNight,
    night: NightData,
    recordings: _Recordings,
    offset_s: float | None,
    actigraphy: Path | None,
) -> NightComparison:
    original = recordings.copied_by(night.summary)
    if original:
        reason = f"the same as {original}"
        return NightComparison(listed.name, "", None, status="repeated", reason=reason)
    try:
        comparison = _compare(listed, night, offset_s, listed.actigraphy or actigraphy)
    except InputError as error:
        return NightComparison(listed.name, "", None, status="no_reference", reason=str(error))
    recordings.add(listed.name, night.summary)
    comparison.name = listed.name
    comparison.models = list(_model_names(night.summary))
    return comparison


def _compare(
    listed: ListedNight, night: NightData, offset_s: float | None, actigraphy: Path | None
) -> NightComparison:
    """Compare a night with its scoring, or else a stated AHI, or else a complete review."""
    settings = NightSettings.of(night.summary)
    files = with_companions(listed.scoring)
    if not files and offset_s is not None and not listed.is_ahi_first:
        files = list(settings.scoring)  # The stored scoring is placed already.
    if offset_s is None and not night.summary["psg"] and settings.offset is None:
        offset_s = listed.offset

    scoring = None
    if files:
        scoring = Reference.of_scoring(night, align_scoring_with_result(night, files, offset_s))
    elif not listed.is_ahi_first:
        scoring = stored_reference(night)
    has_index = listed.ahi is not None or bool(scoring and scoring.has_breathing)
    review = None if has_index else review_in_use(night)
    complete = review if review and review.is_complete else None
    if not files and not has_index and mismatch_messages(night.summary):
        raise InputError(
            f"{night.path}: its scoring may be of another patient or night. Give the right one, "
            "or the same if you are sure of it (--reference)."
        )
    if not scoring and not has_index and not complete:
        lack = f", and the {review.name}, is not complete" if review else ""
        raise InputError(f"{night.path}: has no scoring and no AHI{lack}. Give one (--reference).")

    comparison = compare_night(
        night, scoring, ahi=listed.ahi, actigraphy=actigraphy, review=complete
    )
    is_stored = scoring is not None and not files
    may_check = is_stored and listed.may_check_files
    if may_check and night.path and changed_files(night.path, night.summary, ["scoring"]):
        comparison.notes.append(_CHANGED_FILE)
    if scoring:
        comparison.notes += mismatch_messages(night.summary)
    return comparison


def _reference_without_result(listed: ListedNight) -> tuple[ReferenceKind | None, float | None]:
    """Return the reference and the AHI of a night that failed, so that it can count as a miss."""
    if listed.scoring:
        with suppress(InputError):
            scoring = read_scoring(with_companions(listed.scoring))
            index = index_per_sleep(with_hypopnea_rule(scoring, listed.hypopnea_rule).spans)
            if index:
                return scoring.scorer, index["events_per_hour"]
    kind: ReferenceKind | None = None if listed.ahi is None else "manifest"
    return kind, listed.ahi


def _add_labels(
    comparison: NightComparison, listed: ListedNight, night: NightData | None, position: int
) -> None:
    """Add whose night it is, its date and its columns. One without a code is a person apart."""
    patient = None if is_missing(listed.patient) else listed.patient
    day = listed.night_date
    comparison.own_cells = dict(listed.own_cells)
    comparison.cells = dict(listed.cells)
    if night:
        patient = patient or person_of(night.summary)
        day = day or night_date(night.summary)
        comparison.cells["tags"] = "; ".join(tags_of(night.summary))
    comparison.patient = patient
    comparison.person = f"code {label_key(patient)}" if patient else f"night {position}"
    comparison.date = day.isoformat() if day else None


def _model_names(summary: Summary) -> Iterator[str]:
    """Yield the version of somnocam and each model that made a result."""
    provenance = summary["provenance"]
    yield f"somnocam {provenance['version']}"
    for job, model in provenance["models"].items():
        yield f"{job}: {model['name']} ({model['sha256'][:8]})"
