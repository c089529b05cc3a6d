"""Tell whether the data of a study has changed since its report was signed.

A signature keeps a hash of each part of the data, and not of the page. So a later release may word
the page differently, and a study may be analysed again to the same result, without voiding it.
"""

from collections.abc import Iterable, Sequence

from somnocam.core.events import Event
from somnocam.core.labels import label_key, night_date, person_of
from somnocam.core.night import NightData
from somnocam.errors import InputError
from somnocam.pipelines.review.in_use import ReviewInUse
from somnocam.pipelines.review.outcome import reviewed_events
from somnocam.report.study.page import ShownSignature, ShownSignOff
from somnocam.results.sign_off import Role, Signature, SignOff, read_sign_off
from somnocam.storage.identity import json_digest
from somnocam.verdict.grading import is_study, oximetry_of
from somnocam.verdict.weighing import Verdict

_PART_NAMES = {
    "patient": "the patient's code",
    "date": "the date",
    "scoring": "the scoring or its sync",
    "review": "the review",
    "automatic": "the automatic figures",
    "questionnaire": "the questionnaire",
    "comment": "the technician's comment",
}


def data_digests(
    night: NightData, verdict: Verdict, review: ReviewInUse | None, sign_off: SignOff
) -> dict[str, str]:
    """Return a hash of each part of the data behind a report, by its key in `_PART_NAMES`.

    The patient is left out if none is named, as in a result whose code only the service knows.
    """
    summary = night.summary
    scored = night.whole_study.scored if night.whole_study else night.scored
    answers = summary["questionnaire"]
    comment = latest_signatures(night, sign_off).get("technician")
    parts = {
        "date": str(night_date(summary)),
        "scoring": [_times_and_types(scored), verdict.technician_events_per_hour],
        "review": review and [review.by, _times_and_types(reviewed_events(review.items))],
        "automatic": _automatic_figures(night, verdict),
        "questionnaire": answers and [answers["stop_bang"], answers["epworth"]],
        "comment": comment and [comment.name, comment.text],
    }
    if person_of(summary):
        parts["patient"] = label_key(person_of(summary))
    return {name: json_digest(part) for name, part in parts.items()}


def latest_signatures(night: NightData, sign_off: SignOff) -> dict[Role, Signature]:
    """Return each role's last signature, without those of a recording that the night replaced."""
    identities = set(recording_identities(night))
    latest = {}
    for signature in sign_off.signatures:
        is_comparable = bool(identities and signature.recording)
        if not is_comparable or identities.intersection(signature.recording):
            latest[signature.role] = signature
    return latest


def recording_identities(night: NightData) -> list[str]:
    """Return the identities of a night's video and PSG, as far as its result has them."""
    provenance = night.summary["provenance"]
    identities = [*provenance["identities"], *provenance["added"].get("psg", ())]
    return [identity for identity in identities if identity]


def compare_signatures(
    night: NightData, sign_off: SignOff, digests: dict[str, str]
) -> list[ShownSignature]:
    """Return each role's last signature with the parts that have changed since, in words."""
    shown = []
    for signature in latest_signatures(night, sign_off).values():
        changed = [part for part in digests if digests[part] != signature.digests.get(part)]
        if signature.role == "technician":  # Signing it is what changed the comment.
            changed = [part for part in changed if part != "comment"]
        shown.append(ShownSignature(signature, [_PART_NAMES[part] for part in changed]))
    return sorted(shown, key=lambda each: each.signature.version)


def shown_sign_off(night: NightData, verdict: Verdict, review: ReviewInUse | None) -> ShownSignOff:
    """Return the signatures that a night's report shows now, or why they cannot be read."""
    if night.path is None or not is_study(night.summary):
        return ShownSignOff()
    try:
        sign_off = read_sign_off(night.path)
    except InputError as error:
        return ShownSignOff(problem=str(error))
    if not sign_off.signatures:
        return ShownSignOff()
    digests = data_digests(night, verdict, review, sign_off)
    return ShownSignOff(compare_signatures(night, sign_off, digests))


def _automatic_figures(night: NightData, verdict: Verdict) -> Sequence[object]:
    """Return the automatic results that a report rests on, as values that fit in JSON."""
    automatic = [each for each in verdict.evidence if not each.source.is_human]
    oxygen = oximetry_of(night.summary)
    return [
        [[each.source, each.events_per_hour] for each in automatic if each.events_per_hour],
        _times_and_types(night.events),
        [epoch.stage for epoch in night.epochs if epoch.p_w is not None],
        [[round(each.onset_s), each.posture] for each in night.postures],
        oxygen and [oxygen["odi_3"], oxygen["mean"], oxygen["lowest"], oxygen["under_90_s"]],
        sorted({str(doubt.code) for each in automatic for doubt in each.doubts}),
    ]


def _times_and_types(events: Iterable[Event]) -> list[tuple[str, str, str]]:
    """Return events in a form that does not change when they are stored and read again."""
    return sorted((f"{each.onset_s:.2f}", f"{each.duration_s:.2f}", each.type) for each in events)
