"""Turn a folder of whole nights, or a camera's card, into the nights of a batch."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from itertools import chain, count
from pathlib import Path

from somnocam._version import __version__
from somnocam.core.clocks import TimeRange, TimeWindow
from somnocam.core.settings import AnalysisOptions
from somnocam.core.words import format_duration, format_names
from somnocam.errors import InputError
from somnocam.formats.cards.days import ClipRun, noon_before
from somnocam.formats.cards.night_files import NightFiles
from somnocam.formats.cards.survey import LONGEST_NIGHT, Session, is_one_persons, survey
from somnocam.formats.manifest import NightEntry, children_of, result_name
from somnocam.pipelines.batch.time_in_bed import Judged, look_at_day, nights_in
from somnocam.pipelines.recognition import matching_files
from somnocam.results.card_history import AnalysedNight, CardHistory
from somnocam.results.folder import read_summary
from somnocam.storage.identity import json_digest
from somnocam.vision.posture.detector import SleeperDetector
from somnocam.vision.presence import BedState


@dataclass
class BatchPlan:
    """The nights of a batch.

    Attributes
    ----------
    personal
        The nights that belong on a trends page, by id, as the ledger will remember them.
    """

    entries: list[NightEntry]
    notes: list[str]
    personal: dict[str, AnalysedNight] = field(default_factory=dict)
    passed_over: Counter[str] = field(default_factory=Counter)


@dataclass
class FolderPlanner:
    """`say` is told of each day that must be watched, because that takes minutes."""

    folder: Path
    settings: AnalysisOptions
    ledger: CardHistory
    finder: SleeperDetector
    say: Callable[[str], object]

    @property
    def window(self) -> TimeWindow:
        return self.settings.window

    def plan(self) -> BatchPlan:
        if sum(isinstance(end, time) for end in self.window) == 1:
            raise InputError("For a batch, give both --from and --to as times of day, or neither.")
        found = survey(self.folder, self.settings.zone, self.settings.fps)
        children = {entry.video: entry for entry in children_of(self.folder)}
        links = [path for path in children if path.is_symlink() and path.is_dir()]  # not surveyed
        whole = [children[path] for path in (*found.undated, *links) if path in children]
        plan = BatchPlan(whole, found.notes)
        if found.is_card:
            plan.passed_over = found.passed_over
        if found.pieces:
            name = self.folder.name or "card"
            plan.entries.append(
                NightEntry(
                    name,
                    self.folder,
                    window=self.window,
                    card=NightFiles(self.folder, found.pieces),
                )
            )
        cameras = defaultdict(list)
        for session in found.sessions:
            cameras[session.camera].append(session)
        personal = [camera for camera, own in cameras.items() if is_one_persons(own)]
        named = [children[session.child] for session in found.sessions if session.child in children]
        taken = {entry.folder_name.casefold() for entry in (*named, *plan.entries)}
        for camera, sessions in cameras.items():
            name = re.sub(r"\W+", "-", camera) if len(cameras) > 1 else ""
            name = self._camera_name(name, sessions)
            for entry, span in self._nights(sessions, name, children, taken, plan):
                plan.entries.append(entry)
                if camera in personal:
                    plan.personal[entry.id] = AnalysedNight(
                        name, span.start.isoformat(), span.end.isoformat()
                    )
        places = {path: place for place, path in enumerate(children)}
        plan.entries.sort(key=lambda entry: places.get(entry.video, -1))
        return plan

    def _nights(
        self,
        sessions: Sequence[Session],
        camera: str,
        children: dict[Path, NightEntry],
        taken: set[str],
        plan: BatchPlan,
    ) -> Iterator[tuple[NightEntry, TimeRange]]:
        cut = []
        for session in sessions:
            if session.child in children and self.window.is_open:
                yield children[session.child], session.stretch.span
            else:
                cut += [(night, session) for night in self._cut(session, plan.notes)]
        # The longest sleep of a day gets the plain date as its name.
        longest_first = sorted((night for night, _ in cut), key=lambda night: -night.span.length)
        ids = {id(night): self._id(night, camera, taken) for night in longest_first}
        for night, session in sorted(cut, key=lambda pair: ids[id(pair[0])]):
            card = NightFiles(self.folder, list(night.clips), notes=list(session.notes))
            yield (
                NightEntry(ids[id(night)], self.folder, window=night.window, card=card),
                night.span,
            )

    def _cut(self, session: Session, notes: list[str]) -> list[ClipRun]:
        """Keep what the user asked for, and of a session that outlasts a night, the time in bed."""
        nights = []
        for part in session.stretch.asked_for(self.window):
            if part.span.length <= LONGEST_NIGHT:
                nights.append(part)
                continue
            nights += (kept := nights_in(part, self._judged))
            edges = [part.span.start, *(at for night in kept for at in night.span), part.span.end]
            left_out = [
                TimeRange(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b
            ]
            if left_out:
                total = format_duration(sum(span.length.total_seconds() for span in left_out))
                listed = format_names(list(map(str, left_out)), 31)
                notes.append(
                    f"Left out {total} in which the bed seemed empty: {listed}. To choose the "
                    "hours yourself, give --from and --to."
                )
        return nights

    def _judged(self, day: ClipRun) -> Judged:
        files = [(str(clip.start), clip.size) for clip in day.clips]
        key = json_digest(__version__, str(day.span), files)
        if key not in self.ledger.days:
            self.say(f"Looking for the time in bed from {day.span}.")
            judged = look_at_day(day, self.finder)
            self.ledger.days[key] = [(at.isoformat(), state.value) for at, state in judged]
        return [
            (datetime.fromisoformat(at), BedState(state)) for at, state in self.ledger.days[key]
        ]

    def _id(self, night: ClipRun, camera: str, taken: set[str]) -> str:
        """A night keeps the id that it had. A new one is named for its evening."""
        known = self.ledger.nights
        earlier = (
            name
            for name, then in known.items()
            if then.overlaps(night.span) and self._may_continue(name, camera, night)
        )
        evening = "_".join(filter(None, [camera, f"{noon_before(night.span.start):%Y-%m-%d}"]))
        dated = (f"{evening}_{number}" if number > 1 else evening for number in count(1))
        names = chain(earlier, (name for name in dated if name not in known))
        name = next(name for name in names if result_name(name).casefold() not in taken)
        taken.add(result_name(name).casefold())
        return name

    def _may_continue(self, name: str, camera: str, night: ClipRun) -> bool:
        is_made_of = self._is_made_of(name, night)
        return self.ledger.nights[name].camera == camera if is_made_of is None else is_made_of

    def _camera_name(self, name: str, sessions: Sequence[Session]) -> str:
        """Number a camera whose name is taken by another that filmed the same hours."""
        own = set()
        others = set()
        for known, then in self.ledger.nights.items():
            stretches = [each.stretch for each in sessions if then.overlaps(each.stretch.span)]
            matches = [self._is_made_of(known, stretch) for stretch in stretches]
            if True in matches:
                own.add(then.camera)
            elif False in matches:
                others.add(then.camera)
        numbers = range(2, len(own | others) + 2)
        names = [name, *(f"{name or 'camera'}-{number}" for number in numbers)]
        ranked = [*(each for each in names if each in own), *(n for n in names if n not in others)]
        return ranked[0]

    def _is_made_of(self, name: str, stretch: ClipRun) -> bool | None:
        """Return whether a remembered night has any of these files, or None if it has no result."""
        result = self.ledger.folder / result_name(name)
        try:
            summary = read_summary(result)
        except InputError:
            return None
        return any(matching_files(result, summary, [clip.path for clip in stretch.clips]))
