"""List the nights that an evaluation was asked for, including those that have no result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from itertools import chain
from pathlib import Path

from somnocam.core.schema.summary import Summary
from somnocam.core.settings import NightSettings
from somnocam.errors import InputError
from somnocam.formats.manifest import NightEntry, has_columns, read_nights
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.tables.own_columns import as_numbers
from somnocam.formats.tables.reading import RequiredColumns
from somnocam.pipelines.arguments import as_paths
from somnocam.pipelines.batch.run import run_batch
from somnocam.pipelines.cohort import COHORT, COLUMNS, read_cohort_rows
from somnocam.pipelines.cohort_cells import Cell
from somnocam.pipelines.recognition import matching_files
from somnocam.results.folder import find_results, read_summary, result_name


@dataclass(frozen=True)
class ListedNight:
    """A night to evaluate, with what is known of it from outside its result.

    Attributes
    ----------
    folder, reason
        Its result, or else None and why it has none.
    patient, night_date
        These go before the result's own.
    scoring
        Files to read in place of the scoring that its result holds.
    ahi, is_ahi_first
        A stated AHI, and whether that goes before the scoring that its result holds.
    offset, hypopnea_rule
        How a manifest says to read those files.
    may_check_files
        Whether its scoring's files may be opened, to see if they have changed.
    own_cells, cells
        The user's own columns, and any others by which the evaluation may be split.
    """

    name: str
    folder: Path | None
    reason: str = ""
    patient: str = ""
    night_date: date | None = None
    scoring: Sequence[Path] = ()
    ahi: float | None = None
    is_ahi_first: bool = False
    offset: float | None = None
    hypopnea_rule: int | None = None
    actigraphy: Path | None = None
    may_check_files: bool = True
    own_cells: Mapping[str, Cell] = field(default_factory=dict)
    cells: Mapping[str, Cell] = field(default_factory=dict)


def list_nights(
    results: Sequence[Path], references: Sequence[Path], log: Callable[[str], object] | None
) -> list[ListedNight]:
    """Return the nights of results or of a manifest, whose nights are analysed first."""
    if not results:
        raise InputError("There is no result to evaluate. Give one or more.")
    if not references and _read_manifest(results):
        return _analyse_manifest(results[0], log)
    folders = find_results(results)
    manifest = _read_manifest(references)
    if len(folders) > 1 and references and manifest is None:
        raise InputError(
            f"{references[0]}: is one night's scoring, but there are {len(folders)} results. "
            "Give a manifest with the columns video, and scoring or ahi."
        )
    listed = _with_cohort_rows(folders)
    if manifest:
        return _match_with_manifest(listed, manifest, references[0])
    listed = [replace(night, scoring=references) for night in listed]
    for batch_folder in dict.fromkeys(results):
        for row in read_cohort_rows(batch_folder / COHORT):
            if not row["result"]:
                listed.append(_night_of_row(str(row["id"]), None, row))
    return listed


def _analyse_manifest(manifest: Path, log: Callable[[str], object] | None) -> list[ListedNight]:
    cohort = run_batch(manifest, manifest.parent / "results", NightSettings(), log=log)
    if not any(outcome.summary for outcome in cohort.outcomes):
        raise InputError(f"No night could be analysed. {cohort.outcomes[0].reason}")
    listed = []
    for entry, outcome, row in zip(cohort.entries, cohort.outcomes, cohort.rows, strict=True):
        if outcome.summary:
            folder = cohort.folder / entry.folder_name
            night = _with_entry(ListedNight(result_name(folder), folder, cells=row), entry)
            listed.append(replace(night, scoring=()))  # The batch has just stored that scoring.
        else:
            listed.append(_with_entry(ListedNight(entry.id, None, outcome.reason), entry))
    return listed


def _with_cohort_rows(folders: Sequence[Path]) -> list[ListedNight]:
    """Return results with what the table of their batch says of them, if they have one."""

    @cache
    def rows_by_result(batch_folder: Path) -> dict[Cell, dict[str, Cell]]:
        return {row["result"]: row for row in read_cohort_rows(batch_folder / COHORT)}

    listed = []
    for folder in folders:
        place = folder.resolve()
        row = rows_by_result(place.parent).get(f"./{place.name}", {})
        listed.append(_night_of_row(result_name(folder), folder, row))
    return listed


def _night_of_row(name: str, folder: Path | None, row: Mapping[str, Cell]) -> ListedNight:
    (ahi,) = as_numbers([row.get("ahi")]) or [None]
    night = ListedNight(
        name,
        folder,
        patient=str(row.get("person") or ""),
        ahi=ahi,
        own_cells={heading: cell for heading, cell in row.items() if heading not in COLUMNS},
        cells=row,
    )
    if folder:
        return night
    scoring = [Path(str(row["scoring"]))] if row.get("scoring") else []
    return replace(night, reason=str(row["reason"] or "It is not analysed yet."), scoring=scoring)


def _with_entry(night: ListedNight, entry: NightEntry) -> ListedNight:
    return replace(
        night,
        patient=entry.person or night.patient,
        scoring=as_paths(entry.scoring),
        ahi=entry.ahi,
        is_ahi_first=entry.ahi is not None and not entry.scoring,
        offset=entry.offset,
        hypopnea_rule=entry.hypopnea_rule,
        actigraphy=entry.actigraphy,
        own_cells=entry.own_cells or night.own_cells,
        cells={**night.cells, **entry.cells},
    )


def _match_with_manifest(
    listed: Sequence[ListedNight], manifest: Sequence[NightEntry], path: Path
) -> list[ListedNight]:
    """Return the results with their rows of a manifest, and then its nights that have none."""
    matched = []
    used = set()
    for night in listed:
        assert night.folder is not None
        entry = _find_entry(night.folder, manifest, path)
        matched.append(_with_entry(night, entry))
        used.add(entry.id)
    for entry in manifest:
        if entry.id not in used:
            missing = ListedNight(entry.id, None, "It is not among the results.")
            matched.append(_with_entry(missing, entry))
    return matched


def _read_manifest(paths: Sequence[Path]) -> list[NightEntry] | None:
    """Return the nights of a manifest, or None if the paths are anything but one manifest."""
    if len(paths) != 1 or not paths[0].is_file() or is_edf(paths[0]):
        return None
    with_reference: RequiredColumns = [("video", "psg"), ("scoring", "ahi")]
    with_psg: RequiredColumns = ["video", "psg"]
    if not has_columns(paths[0], with_reference) and not has_columns(paths[0], with_psg):
        return None
    entries, _ = read_nights(paths[0])
    return entries


def _find_entry(folder: Path, manifest: Sequence[NightEntry], path: Path) -> NightEntry:
    """Return a result's row in the manifest at `path`: by its id, or else by its video."""
    summary = read_summary(folder)
    source = Path(summary["recording"]["sources"][0]).resolve()
    by_id = (entry for entry in manifest if entry.folder_name == folder.resolve().name)
    by_video = (entry for entry in manifest if source.is_relative_to(entry.video.resolve()))
    for entry in chain(by_id, by_video):
        if not _is_another_recording(entry, folder, summary):
            return entry
    raise InputError(
        f"{path}: has no row for the recording of {folder}. Add one with its id or its video."
    )


def _is_another_recording(entry: NightEntry, folder: Path, summary: Summary) -> bool:
    """Return whether the file that a night was made from has been replaced by another since."""
    source = Path(summary["recording"]["sources"][0])
    has_identity = any(summary["provenance"]["identities"])
    is_same_path = source.is_file() and source.resolve() == entry.video.resolve()
    if not has_identity or not is_same_path:
        return False
    return not any(matching_files(folder, summary, [source]))
