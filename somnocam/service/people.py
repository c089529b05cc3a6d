"""The people in the served folder: their nights, and the labels and answers of those."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from somnocam.core.labels import label_key, night_date, person_of, unique_labels, with_labels
from somnocam.core.night import NightData
from somnocam.core.schema.summary import Questionnaire, Summary
from somnocam.core.settings import NightSettings
from somnocam.errors import SomnocamError
from somnocam.pipelines.export import file_title
from somnocam.pipelines.page_updates import save_answers, save_changes, update_pages
from somnocam.pipelines.people import apply_labels, with_persons_answers
from somnocam.pipelines.verdicts import verdict_of
from somnocam.results.folder import load_result, read_report, read_summary
from somnocam.results.saving import rewrite_summary
from somnocam.service.duplicates import find_overlaps, group_duplicates
from somnocam.service.jobs import BUSY_STATES, UNFINISHED_STATES
from somnocam.service.recordings import RecordingService
from somnocam.service.refusal import RefusalError
from somnocam.service.schemas.recordings import Label, NightLabels, Options, Person, Recording
from somnocam.service.tokens import OWNER


def list_people(service: RecordingService, who: str) -> list[Person]:
    """Return everybody who has a recording, beginning with whoever's was added last."""
    by_person = defaultdict(list)
    for each in sorted(service.all(who), key=lambda each: each.added, reverse=True):
        if each.patient:
            by_person[label_key(each.patient)].append(each)
    outlines = service.outlines()
    return [describe_person(own, outlines)[0] for own in by_person.values()]


def change_labels(service: RecordingService, recording: str, labels: NightLabels) -> None:
    """Give a night another person or other tags, without analysing it."""
    changes = Options.checked(**labels.model_dump(exclude_unset=True))
    before = service.get(recording, OWNER)
    if before.state in UNFINISHED_STATES:
        raise RefusalError(409, f"This recording is still {before.state}. Try again afterwards.")
    if before.has_result:
        _relabel_result(service, before, changes)
    job = service.jobs.get(recording)
    if job and not before.has_result:
        service.jobs.put(recording, job.folder, job.state, changes.after(job.options))
    if "person" in changes.choices():
        service.labels.change(recording, Label(patient=None))


def change_label(service: RecordingService, recording: str, label: Label) -> None:
    """Change a recording's patient code, its date or both. The date goes into any result too."""
    Options.checked(night_date=label.date)
    before = service.get(recording, OWNER)
    changes_date = "date" in label.model_fields_set
    removes_date = changes_date and label.date is None and service.labels.get(recording).date
    if removes_date and before.state in BUSY_STATES:  # The analysis would put the date back.
        raise RefusalError(409, "This recording is being analysed. Remove the date afterwards.")
    service.labels.change(recording, label)
    if not changes_date:
        return
    # A result that is busy or cannot be written gets the date with its next analysis.
    with suppress(SomnocamError), _idle_night(service, recording) as night:
        settings = NightSettings.of(night.summary)
        dated = apply_labels(night, settings.changed(night_date=label.date))
        if night_date(dated.summary) != night_date(night.summary):
            save_changes(dated)


def with_entered_labels(service: RecordingService, recording: str, night: NightData) -> NightData:
    """Return a night with the patient code and the date that the list shows for it."""
    summary = _with_listed_labels(night.summary, service.get(recording, OWNER))
    return night if summary is night.summary else replace(night, summary=summary)


def download_title(
    service: RecordingService, recording: str, name: str = "", *, anonymous: bool = False
) -> str:
    """Return how a download's name begins: any code and the date, then `name` or the night's."""
    listed = service.get(recording, OWNER)
    summary = _with_listed_labels(read_summary(service.library.folder(recording)), listed)
    return file_title(summary, name or listed.name, anonymous=anonymous)


def _with_listed_labels(summary: Summary, listed: Recording) -> Summary:
    labels: dict[str, object] = {}
    if listed.patient and listed.patient != person_of(summary):
        labels["person"] = listed.patient
    if listed.date and listed.date != night_date(summary) and not listed.is_test_clip:
        labels["night_date"] = listed.date.isoformat()
    return with_labels(summary, labels) if labels else summary


def store_answers(
    service: RecordingService, recording: str, answers: Questionnaire | None
) -> list[Path]:
    """Store a questionnaire with a night, or remove it with None.

    The person's other nights follow, unless they have answers of their own. Return the folders of
    those that did, for `redraw_pages`, which takes a second for each.
    """
    with _idle_night(service, recording) as night:
        earlier = night.summary["questionnaire"]
        save_answers(night, answers)
    person = service.get(recording, OWNER).patient
    followers = []
    for other, summary in service.results_of(person).items():
        if summary["questionnaire"] == answers or summary["questionnaire"] not in (None, earlier):
            continue
        with suppress(SomnocamError), _idle_night(service, other) as night:
            answered = replace(night, summary={**night.summary, "questionnaire": answers})
            folder = service.library.folder(other)
            rewrite_summary(answered, read_report(folder))
            followers.append(folder)
    return followers


@contextmanager
def _idle_night(service: RecordingService, recording: str) -> Iterator[NightData]:
    """Yield a recording's night, whose analysis cannot begin meanwhile, or refuse if it has."""
    with service.database.transaction(), service.library.lock(recording):
        job = service.jobs.get(recording)
        if job and job.state in BUSY_STATES:
            raise RefusalError(409, "This recording is being analysed. Try again when it is done.")
        yield load_result(service.library.folder(recording))


def _relabel_result(service: RecordingService, recording: Recording, changes: Options) -> None:
    names = [recording.patient, changes.person] if changes.person else []
    other_nights = {}
    for name in names:
        results = service.results_of(name)
        other_nights[name] = [results[each] for each in results if each != recording.id]
    with _idle_night(service, recording.id) as night:
        night = apply_labels(night, NightSettings.of(night.summary).changed(**changes.choices()))
        if changes.person:
            night = with_persons_answers(night, recording.patient, other_nights.__getitem__)
        save_changes(night, updates_pages=False)
    update_pages(night, verdict_of(night))  # Long trends must not keep the database waiting.


def describe_person(
    own: Sequence[Recording], outlines: Mapping[str, dict[str, Any]]
) -> tuple[Person, dict[str, list[str]]]:
    """Return the person of some recordings, and the ids that each overlapping night overlaps.

    Neither those nor test clips are among the person's nights.
    """
    whole = {each.id: each for each in own if each.id in outlines and not each.is_test_clip}
    overlaps = find_overlaps({each: outlines[each] for each in whole})
    nights = [each for each in whole.values() if each.id not in overlaps]
    nights.sort(key=lambda each: (str(each.date or ""), each.start or ""), reverse=True)
    groups = group_duplicates({each.id: outlines[each.id] for each in nights})
    tagged = {(groups[each.id], label_key(tag)) for each in nights for tag in each.tags}
    counts = Counter(key for _, key in tagged)
    tags = unique_labels(tag for each in nights for tag in each.tags)
    person = Person(
        name=own[0].patient,
        nights=[each.id for each in nights],
        night_count=len(set(groups.values())),
        tags={tag: counts[label_key(tag)] for tag in tags},
        has_answers=any(each.has_answers for each in own),
    )
    return person, overlaps
