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
from somnocam.pipelines.batch.run import run_batch
from somnocam.pipelines.cohort import Cohort
from somnocam.pipelines.evaluate.night import NightComparison, compare_night
from somnocam.pipelines.evaluate.statistics import agreement_figures
from somnocam.pipelines.recognition import matching_files
from somnocam.report.evaluation import render_evaluation
from somnocam.results.folder import find_results, load_result, result_name
from somnocam.results.sleepers import are_copies
from somnocam.results.trends_pages import write_page
from somnocam.signals.agreement import kappas_by_label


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
    folders = as_paths(results)
    references = as_paths(reference)
    if not references and _read_manifest(folders):
        manifest = folders[0]
        cohort = run_batch(manifest, manifest.parent / "results", NightSettings(), log=log)
        folders = _result_folders(cohort)
        references = [manifest]
    evaluation = _evaluate_results(folders, references, offset, optional_path(actigraphy))
    if output is not None:
        write_page(Path(output), render_evaluation(evaluation))
    return evaluation


def evaluate_studies(people: Mapping[Path, str]) -> Evaluation:
    """Return the evaluation of results against their own scoring, given each folder's person.

    Those that cannot be compared are named under "without_result", each with its reason.
    """
    comparisons = _Comparisons()
    missing = []
    for folder, person in people.items():
        try:
            night = load_result(folder)
            if comparisons.is_repeat(night):
                continue
            if not night.scored and not _stored_scoring_files(night):
                raise InputError("no scoring")
            scoring = _reference_scoring(night, [], None, has_ahi=False)
            comparisons.add(night, scoring, person=person)
        except InputError as error:
            missing.append(f"{result_name(folder)} ({str(error).removesuffix('.')})")
    if not comparisons.nights:
        raise InputError(f"None of these studies can be evaluated: {format_names(missing)}.")
    return comparisons.evaluation(missing)


class _Comparisons:
    """The nights that have been compared, of which no two are the same recording."""

    def __init__(self) -> None:
        self.nights: list[NightComparison] = []
        self._models: set[str] = set()
        self._repeated: list[str] = []
        self._summaries_by_file: dict[str, dict[Path, Summary]] = defaultdict(dict)

    def add(
        self,
        night: NightData,
        scoring: AlignedScoring | None,
        *,
        person: str,
        ahi: float | None = None,
        actigraphy: Path | None = None,
    ) -> None:
        """Compare a night with its reference, and keep the comparison."""
        assert night.path is not None
        self.nights.append(
            compare_night(night, scoring, ahi=ahi, actigraphy=actigraphy, person=person.casefold())
        )
        self._models.update(_model_names(night))
        for key in _file_keys(night.summary):
            self._summaries_by_file[key][night.path] = night.summary

    def is_repeat(self, night: NightData) -> bool:
        """Return whether a night's recording has been compared already, and note it if so."""
        assert night.path is not None
        sharing_files: dict[Path, Summary] = {}
        for key in _file_keys(night.summary):
            sharing_files |= self._summaries_by_file[key]
        for folder, summary in sharing_files.items():
            if are_copies(summary, night.summary):
                self._repeated.append(
                    f"{result_name(night.path)} (the same as {result_name(folder)})"
                )
                return True
        return False

    def evaluation(self, without_result: list[str]) -> Evaluation:
        """Return the figures over all the nights, with a row for each."""
        nights = self.nights
        return {
            "date": date.today().isoformat(),
            "nights": len(nights),
            "people": len({night.person for night in nights}),
            "without_verdict": sum(night.severity is None for night in nights),
            "without_result": without_result,
            "repeated": self._repeated,
            "shared_s": float(sum(night.shared_s for night in nights)),
            "usable_s": float(sum(night.usable_s for night in nights)),
            **agreement_figures(nights),
            "by_night": [_night_row(night) for night in nights],
            "models": sorted(self._models),
        }


def _file_keys(summary: Summary) -> list[str]:
    """Return the identities of a result's files, and that of all of them together."""
    provenance = summary["provenance"]
    keys = [*provenance["identities"], provenance["inputs"]]
    return [key for key in keys if key]


def _result_folders(cohort: Cohort) -> list[Path]:
    """Return the folders of a batch's nights that have a result."""
    folders = []
    for entry, outcome in zip(cohort.entries, cohort.outcomes, strict=True):
        if outcome.summary:
            folders.append(cohort.folder / entry.folder_name)
    if not folders:
        raise InputError(f"No night could be analysed. {cohort.outcomes[0].reason}")
    return folders


def _evaluate_results(
    results: Sequence[Path],
    references: Sequence[Path],
    offset_s: float | None,
    actigraphy: Path | None,
) -> Evaluation:
    """Compare each result with its row of a manifest, with scoring files or with its own."""
    if not results:
        raise InputError("There is no result to evaluate. Give one or more.")
    folders = find_results(results)
    manifest = _read_manifest(references)
    if len(folders) > 1 and references and manifest is None:
        raise InputError(
            f"{references[0]}: is one night's scoring, but there are {len(folders)} results. "
            "Give a manifest with the columns video, and scoring or ahi."
        )
    comparisons = _Comparisons()
    used_entries = []
    for folder in folders:
        night = load_result(folder)
        if manifest:
            entry = _find_entry(night, manifest, references[0])
            scoring_files = as_paths(entry.scoring)
        else:
            entry = NightEntry("", Path())
            scoring_files = list(references)
        used_entries.append(entry)
        if comparisons.is_repeat(night):
            continue
        scoring = _reference_scoring(
            night,
            with_companions(scoring_files),
            _scoring_offset_s(night, entry, offset_s),
            has_ahi=entry.ahi is not None,
        )
        comparisons.add(
            night,
            scoring,
            person=entry.person,
            ahi=entry.ahi,
            actigraphy=entry.actigraphy or actigraphy,
        )
    without_result = [entry.id for entry in manifest or [] if entry not in used_entries]
    return comparisons.evaluation(without_result)


def _scoring_offset_s(night: NightData, entry: NightEntry, given_s: float | None) -> float | None:
    """Return the offset that was given, or else the manifest's, unless the result has its own."""
    has_own_offset = night.summary["psg"] or "offset" in night.summary["provenance"]["settings"]
    if given_s is None and not has_own_offset:
        return entry.offset
    return given_s


def _stored_scoring_files(night: NightData) -> list[Path]:
    return list(NightSettings.of(night.summary).scoring)


def _reference_scoring(
    night: NightData, files: Sequence[Path], offset_s: float | None, *, has_ahi: bool
) -> AlignedScoring | None:
    """Return the scoring on the night's clock, or None if an AHI is the only reference.

    Without files or an AHI, a result is compared with the scoring that it was analysed with.
    """
    if not files and has_ahi:
        return None
    files = files or _stored_scoring_files(night)
    if files:
        return align_scoring_with_result(night, files, offset_s)
    if night.scored:  # It came from the annotations of the night's EDF.
        return AlignedScoring(list(night.scored), None, [])
    raise InputError(f"{night.path}: has no scoring and no AHI. Give --reference.")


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


def _find_entry(night: NightData, manifest: list[NightEntry], path: Path) -> NightEntry:
    """Return a result's row in the manifest at `path`: by its id, or else by its video."""
    assert night.path is not None
    folder_name = night.path.resolve().name
    source = Path(night.summary["recording"]["sources"][0]).resolve()
    by_id = (entry for entry in manifest if entry.folder_name == folder_name)
    by_video = (entry for entry in manifest if source.is_relative_to(entry.video.resolve()))
    for entry in chain(by_id, by_video):
        if not _is_another_recording(entry, night):
            return entry
    raise InputError(
        f"{path}: has no row for the recording of {night.path}. Add one with its id or its video."
    )


def _is_another_recording(entry: NightEntry, night: NightData) -> bool:
    """Return whether the file that a night was made from has been replaced by another since."""
    assert night.path is not None
    source = Path(night.summary["recording"]["sources"][0])
    has_identity = any(night.summary["provenance"]["identities"])
    is_same_path = source.is_file() and source.resolve() == entry.video.resolve()
    if not has_identity or not is_same_path:
        return False
    return not any(matching_files(night.path, night.summary, [source]))


def _model_names(night: NightData) -> Iterator[str]:
    """Yield the version of somnocam and each model that made a result."""
    provenance = night.summary["provenance"]
    yield f"somnocam {provenance['version']}"
    for job, model in provenance["models"].items():
        yield f"{job}: {model['name']} ({model['sha256'][:8]})"


def _night_row(night: NightComparison) -> EvaluatedNight:
    """Return one night's own figures."""
    figures = agreement_figures([night])
    likeliest = None
    if night.severity:
        likeliest = max(night.severity, key=night.severity.__getitem__)
    stage_kappas = {}
    if figures["stages"]:
        stage_kappas = dict(zip(STAGES, kappas_by_label(night.confusions["stages"]), strict=True))
    return {
        "name": night.name,
        "shared_s": float(night.shared_s),
        "usable_s": float(night.usable_s),
        "reference_ahi": night.ahi[0],
        "ahi": night.ahi[1],
        "reference_sleep_time_s": night.sleep_time_s[0],
        "sleep_time_s": night.sleep_time_s[1],
        "likeliest": likeliest,
        "f1": figures["events"]["f1"] if figures["events"] else None,
        "sleep_kappa": figures["sleep"]["kappa"] if figures["sleep"] else None,
        "posture_kappa": figures["posture"]["kappa"] if figures["posture"] else None,
        "stage_kappa": figures["stages"]["kappa"] if figures["stages"] else None,
        "stage_kappas": stage_kappas,
        "probability": rounded(night.probability, 4),
        "odi": night.odi,
        "sleep_measures": night.measures,
        "notes": night.notes,
    }
