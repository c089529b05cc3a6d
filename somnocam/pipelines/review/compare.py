"""Compare several annotators' reviews event by event, and measure how far they agree."""

from collections.abc import Collection, Mapping, Sequence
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

SAME_EDGE_S = 3.0  # Judgement: two annotators whose edges are this close do not differ


class PairAgreement(TypedDict):
    """How far two annotators agree on respiratory events. `judged` were decided by both."""

    annotators: list[str]
    judged: int
    same_verdict: float | None
    kappa: float | None
    f1: float | None
    same_type: float | None


@dataclass
class ComparedItem:
    """One event or span, as each annotator marked it.

    Attributes
    ----------
    first
        The item of the first annotator who has one.
    versions
        Each annotator's item, or None for one who did not mark it.
    settled
        The version that was chosen to settle a difference, if any.
    """

    first: ReviewItem
    versions: dict[str, ReviewItem | None]
    settled: ReviewItem | None = None

    @property
    def key(self) -> str:
        """The key by which a settlement names it."""
        return self.first.key

    def version_of(self, who: str) -> ReviewItem:
        """Return one annotator's item, or one that stands for their having none.

        An annotator who did not add an event has rejected it. An event that only an earlier
        analysis detected is left undecided by those who have no mark on it.
        """
        own = self.versions[who]
        if own:
            return own
        verdict = "pending" if self.first.mark.origin else "rejected"
        return replace(self.first, mark=replace(self.first.mark, verdict=verdict, note=""))

    @property
    def decided_versions(self) -> list[ReviewItem]:
        """The versions of the annotators who accepted or rejected it."""
        versions = [self.version_of(who) for who in self.versions]
        return [item for item in versions if item.mark.verdict != "pending"]

    @property
    def is_compared(self) -> bool:
        """Whether every annotator decided it, so that they can be said to agree or to differ."""
        return len(self.decided_versions) == len(self.versions)

    @property
    def is_disputed(self) -> bool:
        """Whether the annotators differ on it. This stays true once that is settled."""
        marks = [item.mark for item in self.decided_versions]
        # A later analysis may find an event where somebody had none to decide.
        if self.settled and 0 < len(marks) < len(self.versions):
            return True
        if self.first.family == "note":
            return False
        return not all(_are_alike(marks[0], mark) for mark in marks)

    @property
    def chosen(self) -> list[str]:
        """The annotators whose version a settlement chose."""
        if self.settled is None:
            return []
        holders = []
        for who in self.versions:
            mark = self.version_of(who).mark
            if mark.verdict != "pending" and _are_alike(mark, self.settled.mark):
                holders.append(who)
        return holders

    @property
    def outcome(self) -> ReviewItem | None:
        """The item that counts in the end, with everybody's notes, or None while they differ."""
        decided = self.decided_versions
        if self.is_disputed:
            item = self.settled
        elif decided and self.first.family != "note":
            item = decided[0]
        else:
            item = self.first
        if item is None:
            return None
        notes = [each.mark.note for each in self.versions.values() if each and each.mark.note]
        joined_notes = " / ".join(dict.fromkeys(notes))
        chosen = tuple(self.chosen) if self.is_disputed else ()
        return replace(item, mark=replace(item.mark, note=joined_notes), chosen=chosen)


def compare_reviews(
    reviews: Mapping[str, Sequence[ReviewItem]], settled: Sequence[ReviewItem]
) -> list[ComparedItem]:
    """Group the annotators' items by what they are about, and return the groups in order of time.

    Items are about the same thing if they share a detected event, or else if they overlap.
    `settled` are the items that were chosen to settle differences.
    """
    compared: list[ComparedItem] = []
    for who, review in reviews.items():
        # A mark that was added and removed again says nothing.
        items = [item for item in review if item.mark.origin or item.mark.verdict != "rejected"]
        for item, group in zip(items, _find_groups(items, compared), strict=True):
            if group is None:
                group = ComparedItem(item, dict.fromkeys(reviews))
                compared.append(group)
            group.versions[who] = item
    _attach_settlements(compared, settled)
    return sorted(compared, key=lambda group: group.first.mark.onset_s)


def drop_outdated_settlements(
    compared: Sequence[ComparedItem], earlier: Sequence[ComparedItem], keys: Collection[str]
) -> None:
    """Open each difference again that has changed since it was settled.

    The settlements with these `keys` were made when the reviews compared as `earlier`.
    """
    by_key = {group.settled.key: group for group in earlier if group.settled}
    for group in compared:
        if group.settled and group.settled.key in keys:
            then = by_key.get(group.settled.key)
            if then is None or _has_changed(group, then):
                group.settled = None


def _has_changed(now: ComparedItem, then: ComparedItem) -> bool:
    """Return whether a settled difference is no longer the one that was settled.

    A note changes nothing, and nor does a further annotator who has nothing against the choice.
    """
    for who in now.versions:
        mark = now.version_of(who).mark
        if who in then.versions:
            if _decision(mark) != _decision(then.version_of(who).mark):
                return True
        elif mark.verdict != "pending" and who not in now.chosen:
            return True
    return bool(then.chosen) and not now.chosen


def _decision(mark: Mark) -> tuple[object, ...]:
    if mark.verdict != "accepted":
        return (mark.verdict,)
    return mark.type, mark.onset_s, mark.duration_s


def pair_agreement(compared: Sequence[ComparedItem], first: str, second: str) -> PairAgreement:
    """Return two annotators' agreement on the respiratory events that neither left undecided.

    The share of equal verdicts and Cohen's kappa are of the detected events. F1 and the share of
    equal types include the added ones.
    """
    pairs = []
    for group in compared:
        one = group.version_of(first)
        other = group.version_of(second)
        if "pending" not in (one.mark.verdict, other.mark.verdict):
            pairs.append((one, other))

    judged = [
        pair for pair in pairs if pair[0].detected and pair[0].original_family == "respiratory"
    ]
    first_verdicts = [_is_accepted_event(one) for one, _ in judged]
    second_verdicts = [_is_accepted_event(other) for _, other in judged]
    counts = confusion_counts(first_verdicts, second_verdicts, (False, True))

    first_count = sum(_is_accepted_event(one) for one, _ in pairs)
    second_count = sum(_is_accepted_event(other) for _, other in pairs)
    shared = [pair for pair in pairs if all(map(_is_accepted_event, pair))]
    same_type_count = sum(one.mark.type == other.mark.type for one, other in shared)
    return {
        "annotators": [first, second],
        "judged": len(judged),
        "same_verdict": rounded_ratio(int(counts.trace()), len(judged)),
        "kappa": cohen_kappa(counts),
        "f1": scores_of_counts(first_count, second_count, len(shared))["f1"],
        "same_type": rounded_ratio(same_type_count, len(shared)),
    }


def _is_accepted_event(item: ReviewItem) -> bool:
    return item.family == "respiratory" and item.mark.verdict == "accepted"


def _attach_settlements(compared: Sequence[ComparedItem], settled: Sequence[ReviewItem]) -> None:
    """Give each settlement to the group that has its key, or else to the one that it overlaps."""
    by_key = {item.key: group for group in compared for item in group.versions.values() if item}
    decided = [item for item in settled if item.mark.verdict != "pending"]
    for item, overlapped in zip(decided, _find_groups(decided, compared), strict=True):
        group = by_key.get(item.key, overlapped)
        if group:
            group.settled = item


def _find_groups(
    items: Sequence[ReviewItem], compared: Sequence[ComparedItem]
) -> list[ComparedItem | None]:
    """Return for each item the group that it belongs to, or None if it begins a new one."""
    by_number = {group.first.number: group for group in compared if group.first.number}
    found = [by_number.get(item.number) if item.number else None for item in items]
    for family in set(FAMILIES) - {"note"}:
        indices = [index for index, item in enumerate(items) if _is_undetected(item, family)]
        groups = [group for group in compared if _is_undetected(group.first, family)]
        marks = [items[index].mark for index in indices]
        pairs = match_events(marks, [group.first.mark for group in groups])
        for mark_index, group_index in pairs.items():
            found[indices[mark_index]] = groups[group_index]
    return found


def _is_undetected(item: ReviewItem, family: str) -> bool:
    """Return whether an item is of a family, and about no event of the present analysis."""
    return not item.number and item.original_family == family


def _are_alike(first: Mark, second: Mark) -> bool:
    """Return whether both marks are rejections, or else have one type and about the same edges."""
    if "rejected" in (first.verdict, second.verdict):
        return first.verdict == second.verdict
    apart_s = max(abs(first.onset_s - second.onset_s), abs(first.end_s - second.end_s))
    return first.type == second.type and apart_s <= SAME_EDGE_S
