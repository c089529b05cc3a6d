"""Find each result's reference, and evaluate them all."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import chain
from pathlib import Path

from somnocam.analysis.alignment import AlignedScoring, align_scoring_with_result
from somnocam.core.arrays import rounded
from somnocam.core.constants import STAGES
from somnocam.core.night import NightData
from somnocam.core.schema.evaluation import EvaluatedNight, Evaluation
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import NightSettings
from somnocam.core.words import format_names
from somnocam.errors import InputError
from somnocam.formats.manifest import NightEntry, has_columns, read_nights
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.tables.reading import RequiredColumns
from somnocam.pipelines.arguments import PathName, ResultOrPath, as_paths, optional_path
from somnocam.pipelines.batch.run import batch
from somnocam.pipelines.cohort import Cohort
from somnocam.pipelines.evaluate.night import NightComparison, compare_night
from somnocam.pipelines.evaluate.statistics import agreement_figures
from somnocam.pipelines.recognition import matching_files
from somnocam.report.evaluation import render_evaluation
from somnocam.results.folder import find_results, load_result, result_name
from somnocam.results.trends_pages import write_page
from somnocam.signals.agreement import kappas_by_label
from somnocam.storage.identity import is_same_night


def evaluate(
    results: ResultOrPath | Iterable[ResultOrPath],
    reference: PathName | Iterable[PathName] | None = None,
    output: PathName | None = None,
    *,
    offset: float | None = None,
    actigraphy: PathName | None = None,
    log: Callable[[str], object] | None = None,
) -> Evaluation:
    """Measure how far results agree with a technician's scoring.

    Parameters
    ----------
    results
        Saved nights, their result folders, or a batch's folder of them. Or a manifest, whose
        nights are analysed into the folder `results` beside it, unless they are there already.
    reference
        The files of one night's scoring, or a manifest that names each night's. By default each
        result is compared with the scoring that it was analysed with.
    output
        An HTML page to write. By default nothing is written.
    offset
        The scoring's time, in seconds, at which the video starts.
    actigraphy
        A wrist actigraph's counts, for the nights that a manifest gives none.
    log
        As in `batch`, while a manifest's nights are analysed.

    Returns
    -------
    dict
        The figures with their 95% intervals, and a row for each night under ``"by_night"``. This
        is what ``somnocam evaluate --json`` prints. Of several results of one recording only the
        first counts, and the others are named under ``"repeated"``.

    Raises
    ------
    InputError, OutputError
        If a result has no reference or shares no time with it, or the page cannot be written.
    """
    folders, references = as_paths(results), as_paths(reference)
    if not references and len(folders) == 1 and _manifest(folders):
        cohort = batch(folders[0], folders[0].parent / "results", log=log)
        folders, references = _results_of(cohort), folders
    found = _figures(folders, references, offset, optional_path(actigraphy))
    if output is not None:
        write_page(Path(output), render_evaluation(found))
    return found


class _Tally:
    """The nights that have been compared, of which no two are the same recording."""

    def __init__(self) -> None:
        self.compared = list[NightComparison]()
        self.models = set[str]()
        self.repeated = list[str]()
        self._by_file = defaultdict[str, dict[Path, Summary]](dict)

    def add(self, night: NightData, compared: NightComparison) -> None:
        assert night.path is not None
        self.compared.append(compared)
        self.models.update(_models(night))
        for key in _file_keys(night.summary):
            self._by_file[key][night.path] = night.summary

    def is_repeat(self, night: NightData) -> bool:
        """Return whether a night's recording has been compared already, and note it if so."""
        assert night.path is not None
        sharing_files = dict[Path, Summary]()
        for key in _file_keys(night.summary):
            sharing_files |= self._by_file[key]
        for folder, summary in sharing_files.items():
            if is_same_night(summary, night.summary):
                self.repeated.append(
                    f"{result_name(night.path)} (the same as {result_name(folder)})"
                )
                return True
        return False


def _file_keys(summary: Summary) -> list[str]:
    provenance = summary["provenance"]
    return [key for key in (*provenance["identities"], provenance["inputs"]) if key]


def _results_of(cohort: Cohort) -> list[Path]:
    pairs = zip(cohort.entries, cohort.outcomes, strict=True)
    if not (done := [cohort.folder / e.folder_name for e, outcome in pairs if outcome.summary]):
        raise InputError(f"No night could be analysed. {cohort.outcomes[0].reason}")
    return done


def _figures(
    results: Sequence[Path],
    references: Sequence[Path],
    offset_s: float | None,
    actigraphy: Path | None,
) -> Evaluation:
    if not results:
        raise InputError("There is no result to evaluate. Give one or more.")
    folders, manifest = find_results(results), _manifest(references)
    if len(folders) > 1 and references and manifest is None:
        raise InputError(
            f"{references[0]}: is one night's scoring, but there are {len(folders)} results. "
            "Give a manifest with the columns video, and scoring or ahi."
        )
    tally = _Tally()
    used = list[NightEntry]()
    for night in map(load_result, folders):
        entry = _entry(night, manifest, references[0]) if manifest else NightEntry("", Path())
        used.append(entry)
        if tally.is_repeat(night):
            continue
        files = with_companions(as_paths(entry.scoring) if manifest else references)
        is_placed = night.summary["psg"] or "offset" in night.summary["provenance"]["settings"]
        given = entry.offset if offset_s is None and not is_placed else offset_s
        scoring = _scoring(night, files, given, has_ahi=entry.ahi is not None)
        wrist, person = entry.actigraphy or actigraphy, entry.person.casefold()
        tally.add(
            night, compare_night(night, scoring, ahi=entry.ahi, actigraphy=wrist, person=person)
        )
    return _evaluation(tally, [each.id for each in manifest or () if each not in used])


def evaluate_studies(people: Mapping[Path, str]) -> Evaluation:
    """Compare results with their own scoring, given each one's person. Name any that fail."""
    tally = _Tally()
    missing = list[str]()
    for folder, person in people.items():
        try:
            night = load_result(folder)
            if tally.is_repeat(night):
                continue
            if not (night.scored or list(NightSettings.of(night.summary).scoring)):
                raise InputError("no scoring")
            scoring, person = _scoring(night, [], None, has_ahi=False), person.casefold()
            tally.add(
                night, compare_night(night, scoring, ahi=None, actigraphy=None, person=person)
            )
        except InputError as error:
            missing.append(f"{result_name(folder)} ({str(error).removesuffix('.')})")
    if not tally.compared:
        raise InputError(f"None of these studies can be evaluated: {format_names(missing)}.")
    return _evaluation(tally, missing)


def _evaluation(tally: _Tally, missing: list[str]) -> Evaluation:
    compared = tally.compared
    return {
        "date": date.today().isoformat(),
        "nights": len(compared),
        "people": len({each.person for each in compared}),
        "without_verdict": sum(each.severity is None for each in compared),
        "without_result": missing,
        "repeated": tally.repeated,
        "shared_s": float(sum(each.shared_s for each in compared)),
        "usable_s": float(sum(each.usable_s for each in compared)),
        **agreement_figures(compared),
        "by_night": [_row(each) for each in compared],
        "models": sorted(tally.models),
    }


def _scoring(
    night: NightData, files: Sequence[Path], offset_s: float | None, *, has_ahi: bool
) -> AlignedScoring | None:
    """Without files or an AHI, a result is compared with the scoring that it was analysed with."""
    if not files and has_ahi:
        return None
    if files := files or list(NightSettings.of(night.summary).scoring):
        return align_scoring_with_result(night, files, offset_s)
    if night.scored:  # from the annotations of its EDF
        return AlignedScoring(list(night.scored), None, [])
    raise InputError(f"{night.path}: has no scoring and no AHI. Give --reference.")


def _manifest(references: Sequence[Path]) -> list[NightEntry] | None:
    is_table = len(references) == 1 and references[0].is_file() and not is_edf(references[0])
    forms: list[RequiredColumns] = [[("video", "psg"), ("scoring", "ahi")], ["video", "psg"]]
    if is_table and any(has_columns(references[0], columns) for columns in forms):
        return read_nights(references[0])[0]
    return None


def _entry(night: NightData, manifest: list[NightEntry], path: Path) -> NightEntry:
    assert night.path is not None
    name, source = (
        night.path.resolve().name,
        Path(night.summary["recording"]["sources"][0]).resolve(),
    )
    named = (entry for entry in manifest if entry.folder_name == name)
    filmed = (entry for entry in manifest if source.is_relative_to(entry.video.resolve()))
    for entry in chain(named, filmed):
        if not _is_another_recording(entry, night):
            return entry
    raise InputError(
        f"{path}: has no row for the recording of {night.path}. Add one with its id or its video."
    )


def _is_another_recording(entry: NightEntry, night: NightData) -> bool:
    """Return whether the file that a night was made from has been replaced by another since."""
    assert night.path is not None
    source = Path(night.summary["recording"]["sources"][0])
    is_known = any(night.summary["provenance"]["identities"])
    if not (is_known and source.is_file() and source.resolve() == entry.video.resolve()):
        return False
    return not any(matching_files(night.path, night.summary, [source]))


def _models(night: NightData) -> Iterator[str]:
    origin = night.summary["provenance"]
    yield f"somnocam {origin['version']}"
    for job, model in origin["models"].items():
        yield f"{job}: {model['name']} ({model['sha256'][:8]})"


def _row(night: NightComparison) -> EvaluatedNight:
    own, severity = agreement_figures([night]), night.severity
    by_stage = kappas_by_label(night.confusions["stages"]) if own["stages"] else []
    return {
        "name": night.name,
        "shared_s": float(night.shared_s),
        "usable_s": float(night.usable_s),
        "reference_ahi": night.ahi[0],
        "ahi": night.ahi[1],
        "reference_sleep_time_s": night.sleep_time_s[0],
        "sleep_time_s": night.sleep_time_s[1],
        "likeliest": max(severity, key=severity.__getitem__) if severity else None,
        "f1": own["events"]["f1"] if own["events"] else None,
        "sleep_kappa": own["sleep"]["kappa"] if own["sleep"] else None,
        "posture_kappa": own["posture"]["kappa"] if own["posture"] else None,
        "stage_kappa": own["stages"]["kappa"] if own["stages"] else None,
        "stage_kappas": dict(zip(STAGES, by_stage, strict=False)),
        "probability": rounded(night.probability, 4),
        "odi": night.odi,
        "sleep_measures": night.measures,
        "notes": night.notes,
    }
