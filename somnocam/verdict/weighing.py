"""Weigh all the evidence, and return one verdict. Nothing else in somnocam decides one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from statistics import median_high, median_low

from somnocam.core.constants import SEVERITY_EDGES
from somnocam.core.schema.verdict import VerdictJson
from somnocam.core.words import without_paths_and_flags
from somnocam.verdict import wording
from somnocam.verdict.advice import write_advice
from somnocam.verdict.evidence import Evidence, Grade, Source


@dataclass(frozen=True, repr=False)
class Verdict:
    """What all the evidence about a night, or about several nights, comes to.

    Attributes
    ----------
    decisive
        The gravest evidence, which gives the verdict its `grade` and its `source`.
    evidence
        All the evidence, with a technician's and the reviews before the automatic kinds.
    nights
        The number of nights that were weighed.
    notes
        What the user should be told of the reviews, such as marks that are not counted.
    review
        The review in use. While it is in progress, it is in `evidence` only if it is the gravest.
    """

    decisive: Evidence
    evidence: tuple[Evidence, ...]
    nights: int = 1
    notes: tuple[str, ...] = ()
    review: Evidence | None = None

    @property
    def grade(self) -> Grade:
        """The gravest grade that any source gives."""
        return self.decisive.grade

    @property
    def source(self) -> Source:
        """The source that gives that grade."""
        return self.decisive.source

    @property
    def tone(self) -> str:
        """One of "none" (no result), "unsure", "clear" and "concern"."""
        has_low_oxygen = any(each.source == Source.LOW_OXYGEN for each in self.evidence)
        if self.grade >= Grade.MODERATE or has_low_oxygen:
            return "concern"
        if self.grade == Grade.CLEAR:
            return "clear"
        return "none" if self.grade == Grade.NO_RESULT else "unsure"

    @property
    def headline(self) -> str:
        """The verdict in one line."""
        return wording.write_headline(self.decisive, self.evidence, self.nights)

    @property
    def advice(self) -> str:
        """What to do next, in a few sentences."""
        return write_advice(self.decisive, self.evidence, self.nights)

    @property
    def follows(self) -> str | None:
        """A sentence on the index that the verdict follows, if another is milder."""
        return wording.describe_decisive(self.decisive, self.evidence, self.nights)

    @property
    def doubts(self) -> list[str]:
        """The messages of the warnings that forbid reassurance, to show beside the verdict."""
        return wording.doubt_messages(self.evidence)

    @property
    def figures(self) -> list[tuple[str, str]]:
        """Each source's label and its index in words, or nothing if there is only one source."""
        counted = [each for each in self.evidence if not each.source.is_questionnaire]
        if all(each.source.is_main for each in counted):
            return []
        shown = [each for each in counted if not (each.source.is_main and each.is_oximeter_alone)]
        return [
            (wording.source_label(each), wording.describe_figure(each, self.nights))
            for each in shown
        ]

    @property
    def technician_events_per_hour(self) -> float | None:
        """The index of a technician's scoring, if there is one."""
        for each in self.evidence:
            if each.source == Source.TECHNICIAN:
                return each.events_per_hour
        return None

    @property
    def reviewed_events_per_hour(self) -> float | None:
        """The index of the review in use, if there is one."""
        return self.review.events_per_hour if self.review else None

    @property
    def review_name(self) -> str | None:
        """The name of the review in use, such as "settled review of Ann and Ben"."""
        return self.review.review_name if self.review else None

    def as_json(self) -> VerdictJson:
        """Return the verdict and its evidence as plain data, with no paths or flags in it."""
        return {
            "tone": self.tone,
            "headline": self.headline,
            "advice": self.advice,
            "follows": self.follows,
            "doubts": [without_paths_and_flags(message) for message in self.doubts],
            "notes": [without_paths_and_flags(note) for note in self.notes],
            "grade": self.grade.name.lower(),
            "source": self.source.value,
            "review": self.review_name,
            "evidence": [
                {
                    "source": each.source.value,
                    "grade": each.grade.name.lower(),
                    "events_per_hour": each.events_per_hour,
                    "label": wording.source_label(each),
                    "text": wording.describe_figure(each, self.nights),
                }
                for each in self.evidence
            ],
        }

    def __repr__(self) -> str:
        return f"<Verdict {self.grade.name}, by {self.source}: {self.headline}>"


def weigh_evidence(evidence: Iterable[Evidence], nights: int = 1) -> Verdict:
    """Return the verdict of the gravest evidence, so that no source can make another's milder.

    Between equals, a person's figure comes before an automatic one. `evidence` must include that
    of the main sensor.
    """
    ordered = sorted(evidence, key=_gravity, reverse=True)
    ordered.sort(key=lambda each: list(Source).index(each.source))
    complete = [each for each in ordered if not each.is_unfinished]
    counted = [each for each in ordered if not each.is_unfinished or _adds_to(complete, each)]
    decisive = max(counted, key=lambda each: (each.grade, _can_lead(each, nights)))
    notes = dict.fromkeys(chain.from_iterable(each.notes for each in ordered))
    review = next((each for each in ordered if each.is_in_use), None)
    return Verdict(decisive, tuple(counted), nights, tuple(notes), review)


def weigh_nights(
    overall: Sequence[Evidence], nights: Sequence[Verdict], tagged: Sequence[Verdict] = ()
) -> Verdict:
    """Weigh several nights, so that good nights never outvote a bad one.

    `overall` holds the main sensor's average over the `nights`, and any questionnaire. The verdict
    is never more reassuring than most of them are, and that on one night is its own. The `tagged`
    nights may have been treated, so they count only if they make it graver.
    """
    answers = [each for each in overall if each.source.is_questionnaire]
    average = _no_milder_than_most(_main_evidence(overall), nights)
    if len(nights) == 1:
        own = [each for each in nights[0].evidence if not each.source.is_questionnaire]
        verdict = weigh_evidence([*own, *answers])
    else:
        verdict = _weigh_with_gravest(average, answers, nights)
    if not tagged:
        return verdict
    with_tagged = _weigh_with_gravest(average, answers, [*nights, *tagged])
    return max(verdict, with_tagged, key=lambda each: (each.tone == "concern", each.grade))


def have_differed(nights: Sequence[Verdict]) -> bool:
    """Return whether the main sensor's grades of some nights lie two severities apart or more."""
    grades = [_main_evidence(night.evidence).grade for night in nights]
    severities = [max(grade - Grade.MILD + 1, 0) for grade in grades if grade != Grade.NO_RESULT]
    return bool(severities) and max(severities) - min(severities) >= 2


def _weigh_with_gravest(
    average: Evidence, answers: Sequence[Evidence], nights: Sequence[Verdict]
) -> Verdict:
    """Weigh an average and the answers together with each source's gravest night."""
    with_result = [night for night in nights if _has_result(night)]
    found: list[Evidence] = []
    for source in Source:
        if not source.is_main and not source.is_questionnaire:
            found += _gravest_night(with_result, {source})
    for worst in _gravest_night(with_result, {Source.VIDEO, Source.SENSORS}):
        hides_mild = average.grade < Grade.MILD <= worst.grade
        hides_moderate = average.grade < Grade.MODERATE <= worst.grade
        # An average of unlike nights leads only if its own figure is in the worst night's band.
        least_index = SEVERITY_EDGES[max(worst.grade - Grade.MILD, 0)]
        misleads = have_differed(with_result) and (average.events_per_hour or 0) < least_index
        if misleads and average.grade >= worst.grade:
            average = replace(average, grade=Grade(worst.grade - 1), reason=None)
        if hides_mild or hides_moderate or misleads:
            found.append(replace(worst, doubts=()))
    return weigh_evidence([average, *answers, *found], max(len(with_result), 1))


def _main_evidence(evidence: Iterable[Evidence]) -> Evidence:
    return next(each for each in evidence if each.source.is_main)


def _has_result(night: Verdict) -> bool:
    """Return whether any sensor or person has a result for a night."""
    measured = (each for each in night.evidence if not each.source.is_questionnaire)
    return any(each.grade != Grade.NO_RESULT for each in measured)


def _no_milder_than_most(average: Evidence, nights: Sequence[Verdict]) -> Evidence:
    """Raise the average's grade to the one that the main sensor reaches on most nights.

    Nights without a result are among them, but test clips are not. If just half of the nights
    with a result reassure, the average does not.
    """
    mains = [_main_evidence(night.evidence) for night in nights]
    if mains and all(each.is_oximeter_alone for each in mains):  # No breathing was averaged.
        return min(mains, key=lambda each: each.grade)
    grades = [each.grade for each in mains if each.is_camera_ready is None]
    judged = [grade for grade in grades if grade != Grade.NO_RESULT]
    if not judged:
        return average
    typical = max(median_low(grades), min(median_high(judged), Grade.UNCLEAR))
    if typical <= average.grade:
        return average
    count = sum(grade >= typical for grade in grades)
    reason = f"The average looks better than {count} of the {len(grades)} nights do by themselves."
    if typical == Grade.NO_RESULT:
        reason = f"Only {len(judged)} of the {len(grades)} nights had enough usable signal."
    return replace(average, grade=typical, reason=reason)


def _gravity(evidence: Evidence) -> tuple[Grade, float]:
    """Return a key that sorts by grade, and then by the index or the time with low oxygen."""
    return evidence.grade, evidence.events_per_hour or evidence.under_90_s


def _can_lead(evidence: Evidence, nights: int) -> bool:
    """Return whether evidence may decide among equals.

    It gives way if it has no index, or holds for only some of the nights.
    """
    is_measured = evidence.events_per_hour is not None or evidence.mean_spo2 is not None
    holds_throughout = evidence.on_nights in (None, nights)
    return holds_throughout and (evidence.source.is_main or is_measured)


def _adds_to(complete: Sequence[Evidence], review: Evidence) -> bool:
    """Return whether a review in progress has found something graver than the other sources.

    Its undecided events count as detected, so an index that it has not raised is not its own,
    unless the annotator has finished with that index before.
    """
    if review.on_nights:  # It has passed this test on its own night.
        return True
    main = _main_evidence(complete)
    automatic = main.events_per_hour if main.listed_per_hour is None else main.listed_per_hour
    is_own = review.grade < Grade.MILD or (review.events_per_hour or 0) > (automatic or 0)
    is_graver = review.grade > max(each.grade for each in complete)
    return is_graver and (is_own or review.is_reopened)


def _gravest_night(nights: Sequence[Verdict], sources: set[Source]) -> Iterator[Evidence]:
    """Yield these sources' gravest evidence, if any, with the number of nights that are alike."""
    by_night = []
    for night in nights:
        own = [each for each in night.evidence if each.source in sources]
        if own:
            by_night.append(max(own, key=_gravity))
    if not by_night:
        return
    worst = max(by_night, key=_gravity)
    if len(nights) == 1:
        yield worst
        return
    # For the main sensor, moderate and severe nights are counted together.
    least = min(worst.grade, Grade.MODERATE) if worst.source.is_main else worst.grade
    alike = sum(each.grade >= least for each in by_night)
    by_other_sources = sum(night.grade >= least for night in nights) - alike
    yield replace(worst, on_nights=alike, other_nights=by_other_sources)
