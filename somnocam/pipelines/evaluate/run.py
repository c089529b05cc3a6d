"""Find each result's reference, and evaluate them all."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.result.folder import find_results, load
from somnocam.formats.result.pages import write_page
from somnocam.formats.scoring.reading import read_scoring
from somnocam.formats.tables.manifest import Entry, has_columns, read_nights
from somnocam.pipelines.arguments import PathName, Result, paths
from somnocam.pipelines.evaluate.night import Compared, compare
from somnocam.pipelines.evaluate.statistics import figures_of
from somnocam.report.evaluation import render_evaluation
from somnocam.schema.evaluation import EvaluatedNight, Evaluation
from somnocam.types import Night


def evaluate(
    results: Result | Iterable[Result],
    reference: PathName | Iterable[PathName] | None = None,
    output: PathName | None = None,
    *,
    offset: float | None = None,
) -> Evaluation:
    """Measure how far results agree with a technician's scoring.

    Parameters
    ----------
    results
        Saved nights, their result folders, or a batch's folder of them.
    reference
        The files of one night's scoring, or a manifest that names each night's. By default each
        result is compared with the scoring that it was analysed with.
    output
        An HTML page to write. By default nothing is written.
    offset
        The scoring's time, in seconds, at which the video starts.

    Returns
    -------
    dict
        The figures with their 95% intervals, and a row for each night under ``"by_night"``. This
        is what ``somnocam evaluate --json`` prints.

    Raises
    ------
    InputError, OutputError
        If a result has no reference or shares no time with it, or the page cannot be written.
    """
    found = _figures(paths(results), paths(reference), offset)
    if output is not None:
        write_page(Path(output), render_evaluation(found))
    return found


def _figures(
    results: Sequence[Path], references: Sequence[Path], offset_s: float | None
) -> Evaluation:
    if not results:
        raise InputError("There is no result to evaluate. Give one or more.")
    folders, manifest = find_results(results), _manifest(references)
    if len(folders) > 1 and references and manifest is None:
        raise InputError(
            f"{references[0]}: is one night's scoring, but there are {len(folders)} results. "
            "Give a manifest with the columns video, and scoring or ahi."
        )
    compared, models, used = list[Compared](), set[str](), list[Entry]()
    for night in map(load, folders):
        entry = _entry(night, manifest, references[0]) if manifest else Entry("", Path())
        earlier = night.summary["provenance"]["settings"].get("scoring")
        files = paths(entry.scoring) if manifest else references or paths(earlier)
        scored = read_scoring(files) if files else None
        if scored is None and entry.ahi is None:
            raise InputError(f"{night.path}: has no scoring and no AHI. Give --reference.")
        given = offset_s
        if given is None and not night.summary["psg"]:
            given = night.summary["provenance"]["settings"].get("offset", entry.offset)
        person = entry.person.casefold()
        compared.append(compare(night, scored, ahi=entry.ahi, offset_s=given, person=person))
        models.update(_models(night))
        used.append(entry)
    missing = [entry.id for entry in manifest or () if entry not in used]
    return {
        "date": date.today().isoformat(),
        "nights": len(compared),
        "people": len({each.person for each in compared}),
        "without_verdict": sum(each.severity is None for each in compared),
        "without_result": missing,
        "shared_s": float(sum(each.shared_s for each in compared)),
        "usable_s": float(sum(each.usable_s for each in compared)),
        **figures_of(compared),
        "by_night": [_row(each) for each in compared],
        "models": sorted(models),
    }


def _manifest(references: Sequence[Path]) -> list[Entry] | None:
    is_table = len(references) == 1 and references[0].is_file() and not is_edf(references[0])
    if is_table and has_columns(references[0], [("video", "psg"), ("scoring", "ahi")]):
        return read_nights(references[0])[0]
    return None


def _entry(night: Night, manifest: list[Entry], path: Path) -> Entry:
    assert night.path is not None
    name, source = (
        night.path.resolve().name,
        Path(night.summary["recording"]["sources"][0]).resolve(),
    )
    named = (entry for entry in manifest if entry.folder_name == name)
    filmed = (entry for entry in manifest if source.is_relative_to(entry.video.resolve()))
    if entry := next(named, None) or next(filmed, None):
        return entry
    raise InputError(f"{path}: has no row for {night.path}. Add one with its id or its video.")


def _models(night: Night) -> Iterator[str]:
    origin = night.summary["provenance"]
    yield f"somnocam {origin['version']}"
    for job, model in origin["models"].items():
        yield f"{job}: {model['name']} ({model['sha256'][:8]})"


def _row(night: Compared) -> EvaluatedNight:
    own, severity = figures_of([night]), night.severity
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
        "notes": night.notes,
    }
