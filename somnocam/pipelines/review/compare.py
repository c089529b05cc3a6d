"""Set several annotators' reviews side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from typing_extensions import TypedDict

from somnocam.pipelines.review.marks import FAMILIES, ReviewItem
from somnocam.results.review_log import Mark
from somnocam.signals.agreement import (
    cohen_kappa,
    confusion_counts,
    match_events,
    rounded_ratio,
    scores_of_counts,
)

SAME_EDGE_S = 3.0


class PairAgreement(TypedDict):
    annotators: list[str]
    judged: int
    same_verdict: float | None
    kappa: float | None
    f1: float | None
    same_type: float | None


@dataclass
class ComparedItem:
    """One event or span, with each annotator's item for it: None if they did not mark it."""

    first: ReviewItem
    versions: dict[str, ReviewItem | None]
    settled: ReviewItem | None = None

    @property
    def key(self) -> str:
        return self.first.key

    def version(self, who: str) -> ReviewItem:
        """Return one annotator's item. Not to have added an event is to have rejected it.

        One that only an earlier analysis detected is left undecided by those who have no mark.
        """
        verdict = "pending" if self.first.mark.origin else "rejected"
        absent = replace(self.first.mark, verdict=verdict, note="")
        return self.versions[who] or replace(self.first, mark=absent)

    @property
    def decided(self) -> list[ReviewItem]:
        return [i for i in map(self.version, self.versions) if i.mark.verdict != "pending"]

    @property
    def is_disputed(self) -> bool:
        marks = [item.mark for item in self.decided]
        # A later analysis may find an event where somebody had none to decide.
        if self.settled and 0 < len(marks) < len(self.versions):
            return True
        return self.first.family != "note" and not all(_alike(marks[0], mark) for mark in marks)

    @property
    def outcome(self) -> ReviewItem | None:
        """What stands in the end, or None while a difference is not settled."""
        if self.is_disputed:
            return self.settled
        notes = dict.fromkeys(item.mark.note for item in self.versions.values() if item)
        item = self.first if self.first.family == "note" else [*self.decided, self.first][0]
        return replace(item, mark=replace(item.mark, note=" / ".join(filter(None, notes))))


def compare_reviews(
    reviews: Mapping[str, Sequence[ReviewItem]], settled: Sequence[ReviewItem]
) -> list[ComparedItem]:
    """Items are about the same thing if they share a detected event, or else if they overlap."""
    found: list[ComparedItem] = []
    for who, listed in reviews.items():
        # A mark that was added and removed again says nothing.
        items = [item for item in listed if item.mark.origin or item.mark.verdict != "rejected"]
        for item, topic in zip(items, _topics_of(items, found), strict=True):
            if topic is None:
                found.append(topic := ComparedItem(item, dict.fromkeys(reviews)))
            topic.versions[who] = item
    decided = [item for item in settled if item.mark.verdict != "pending"]
    by_key = {item.key: topic for topic in found for item in topic.versions.values() if item}
    for item, overlapped in zip(decided, _topics_of(decided, found), strict=True):
        topic = by_key.get(item.key, overlapped)
        if topic:
            topic.settled = item
    return sorted(found, key=lambda topic: topic.first.mark.onset_s)


def pair_agreement(found: Sequence[ComparedItem], first: str, second: str) -> PairAgreement:
    """Between two annotators, on the respiratory events that neither left undecided."""
    pairs = [
        (one, other)
        for one, other in ((topic.version(first), topic.version(second)) for topic in found)
        if "pending" not in (one.mark.verdict, other.mark.verdict)
    ]
    kept = [
        [item.family == "respiratory" and item.mark.verdict == "accepted" for item in pair]
        for pair in pairs
    ]
    judged = [
        verdicts
        for verdicts, (item, _) in zip(kept, pairs, strict=True)
        if item.detected and item.first_family == "respiratory"
    ]
    shared = [pair for pair, verdicts in zip(pairs, kept, strict=True) if all(verdicts)]
    counts = confusion_counts(
        [one for one, _ in judged], [other for _, other in judged], (False, True)
    )
    totals = (sum(verdicts[side] for verdicts in kept) for side in (0, 1))
    return {
        "annotators": [first, second],
        "judged": len(judged),
        "same_verdict": rounded_ratio(int(counts.trace()), len(judged)),
        "kappa": cohen_kappa(counts),
        "f1": scores_of_counts(next(totals), next(totals), len(shared))["f1"],
        "same_type": rounded_ratio(sum(a.mark.type == b.mark.type for a, b in shared), len(shared)),
    }


def _topics_of(
    items: Sequence[ReviewItem], found: Sequence[ComparedItem]
) -> list[ComparedItem | None]:
    by_number = {topic.first.number: topic for topic in found if topic.first.number}
    own = [by_number.get(item.number) if item.number else None for item in items]
    for family in set(FAMILIES) - {"note"}:
        loose = [i for i, x in enumerate(items) if not x.number and x.first_family == family]
        others = [t for t in found if not t.first.number and t.first.first_family == family]
        pairs = match_events([items[i].mark for i in loose], [topic.first.mark for topic in others])
        for index, other in pairs.items():
            own[loose[index]] = others[other]
    return own


def _alike(first: Mark, second: Mark) -> bool:
    if "rejected" in (first.verdict, second.verdict):
        return first.verdict == second.verdict
    apart_s = max(abs(first.onset_s - second.onset_s), abs(first.end_s - second.end_s))
    return first.type == second.type and apart_s <= SAME_EDGE_S
