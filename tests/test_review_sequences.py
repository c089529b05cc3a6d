"""Random sequences of what two annotators do. Every output gives one review, by one name."""

import html
import os
import shutil
from dataclasses import dataclass, field
from itertools import count

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import somnocam
from tests.sequences import NIGHT_S, cohort_rows
from tests.service.api_calls import act
from tests.service.browsing import csv_rows
from tests.service.quick import QuickServer
from tests.sleepers import breathing, write_edf

DIPS_S = [200, 500, 800]
EVENTS = range(len(DIPS_S))
REJECTED = "rejected"
WHO = st.sampled_from(["A", "B"])
DECISIONS = st.sampled_from([REJECTED, "hypopnea", "mixed_apnea"])


@dataclass
class Annotator:
    """Each state that undo can go back to. A state has a type or a rejection for some events."""

    states: list = field(default_factory=lambda: [{}])
    is_finished: bool = False

    @property
    def decisions(self):
        return self.states[-1]


@dataclass
class Model:
    """The rules of the manual, worked out apart from somnocam."""

    annotators: dict = field(default_factory=lambda: {"A": Annotator(), "B": Annotator()})
    settlements: dict = field(default_factory=dict)

    def names(self, *, finished):
        begun = {who: each for who, each in self.annotators.items() if each.decisions}
        return [who for who, each in begun.items() if each.is_finished or not finished]

    def versions(self, event):
        return [each.decisions.get(event) for each in self.annotators.values()]

    def differences(self):
        if len(self.names(finished=True)) < 2:
            return []
        return [event for event in EVENTS if len(set(self.versions(event)) - {None}) > 1]

    def outcome(self, event):
        """What counts of an event, or None if it is undecided or its difference is open."""
        if event not in self.differences():
            return next(filter(None, self.versions(event)), None)
        versions, chosen = self.settlements.get(event, (None, None))
        return chosen if versions == self.versions(event) else None

    def in_use(self):
        """Return the name and the decisions of the review in use, and if it has no rival."""
        finished = self.names(finished=True)
        candidates = finished or self.names(finished=False)
        if not candidates:
            return None, {}, False
        open_count = sum(self.outcome(event) is None for event in self.differences())
        if len(finished) == 2 and not open_count:
            decisions = {event: self.outcome(event) for event in EVENTS if self.outcome(event)}
            return "settled review of A and B" + progress(decisions), decisions, True
        who = max(candidates, key=lambda who: len(kept(self.annotators[who].decisions)))
        decisions = self.annotators[who].decisions
        name = f"review by {who}" + (progress(decisions) or ("" if finished else ", in progress"))
        if open_count:
            plural = "s" if open_count > 1 else ""
            name += f", with {open_count} open difference{plural} from {'AB'.replace(who, '')}"
        return name, decisions, len(candidates) == 1


def kept(decisions):
    return [event for event in EVENTS if decisions.get(event) != REJECTED]


def progress(decisions):
    return f", {len(decisions)} of {len(EVENTS)} decided" if len(decisions) < len(EVENTS) else ""


def breathing_events(rows):
    rows = (row for row in rows if row["type"].endswith("pnea") and row.get("counts") != "no")
    return [(float(row["onset_s"]), row["type"], row["review"]) for row in rows]


class Annotators(RuleBasedStateMachine):
    """They work through the service, on a batch's night with three events."""

    def __init__(self, server, begun, name, states_seen):
        super().__init__()
        self.server = server
        self.out = shutil.copytree(begun, server.folder / name)
        self.path = server.path_of(f"{name}/n")
        self.night = somnocam.load(self.out / "n.somnocam")
        items = server.owner.get(f"{self.path}/review").json()["items"]
        self.keys = [item["key"] for item in items if item["family"] == "respiratory"]
        self.model = Model()
        self.states_seen = states_seen

    def act(self, who, op, **more):
        act(self.server.clients[who], self.path, op, **more).raise_for_status()

    def rate_of(self, decisions):
        hours = self.night.summary["respiratory"]["denominator_s"] / 3600
        return round(len(kept(decisions)) / hours, 1)

    @initialize(decisions=st.lists(DECISIONS, max_size=6), have_finished=st.booleans())
    def begin(self, decisions, have_finished):
        for number, decision in enumerate(decisions):
            self.decide("AB"[number % 2], number // 2, decision)
        if have_finished:
            self.finish_both()

    @rule(who=WHO, event=st.sampled_from(EVENTS), decision=DECISIONS)
    def decide(self, who, event, decision):
        self.reopen(who)
        if decision == REJECTED:
            self.act(who, "reject", key=self.keys[event])
        else:
            self.act(who, "edit", key=self.keys[event], type=decision)
        annotator = self.model.annotators[who]
        annotator.states.append(annotator.decisions | {event: decision})

    @rule(who=WHO, event=st.sampled_from(EVENTS), decision=DECISIONS)
    def change_one_mind(self, who, event, decision):
        self.decide(who, event, decision)
        self.finish(who)

    @rule(who=WHO)
    def undo(self, who):
        states = self.model.annotators[who].states
        if len(states) > 1:
            self.reopen(who)
            self.act(who, "undo")
            states.pop()

    @rule(who=WHO)
    def finish(self, who):
        self.act(who, "finish")
        self.model.annotators[who].is_finished = True

    @rule()
    def finish_both(self):
        for who in "AB":
            self.finish(who)

    @rule(who=WHO)
    def reopen(self, who):
        if self.model.annotators[who].is_finished:
            self.act(who, "reopen")
            self.model.annotators[who].is_finished = False

    @precondition(lambda self: self.model.differences())
    @rule(choices=st.lists(WHO, min_size=1, max_size=3))
    def settle(self, choices):
        for event, choice in zip(self.model.differences(), choices, strict=False):
            settlement = {"key": self.keys[event], "choice": choice}
            route = f"{self.path}/agreement/settlements"
            self.server.owner.post(route, json=settlement).raise_for_status()
            chosen = self.model.annotators[choice].decisions[event]
            self.model.settlements[event] = self.model.versions(event), chosen

    @invariant()
    def the_verdict_the_reports_and_the_cohort_agree(self):
        name, decisions, _ = self.model.in_use()
        self.states_seen.add(name)
        rate = self.rate_of(decisions) if name else None
        verdict = self.night.verdict
        assert (verdict.review_name, verdict.reviewed_events_per_hour) == (name, rate)
        listed = self.server.owner.get(self.path).json()
        assert (listed["verdict"], listed["reviewed_events_per_hour"]) == (verdict.as_json(), rate)
        row = cohort_rows(self.out)["n"]
        assert row["verdict"] == verdict.headline
        assert row["review"] == (name or "")
        assert row["reviewed_events_per_hour"] == ("" if rate is None else str(rate))

        routes = (f"{self.path}/{kind}/report.html" for kind in ("files", "review"))
        reports = [self.server.owner.get(route).text for route in routes]
        reports.append((self.night.path / "report.html").read_text("utf-8"))
        for report in map(html.unescape, reports):
            assert verdict.headline in report
            if name:
                assert f"<h2>{name[0].upper()}{name[1:]}</h2>" in report
                assert f"<td><b>{rate}</b></td>" in report
            else:
                assert "review by" not in report.lower()

    @invariant()
    def the_exports_agree(self):
        name, decisions, is_alone = self.model.in_use()
        detected = self.night.respiratory
        label = name or "none (automatic events)"
        expected = [
            (detected[event].onset_s, decisions.get(event, detected[event].type), label)
            for event in kept(decisions)
        ]
        served = self.server.owner.get(f"{self.path}/export/csv?events=reviewed")
        assert breathing_events(csv_rows(served.content)) == expected
        finished = self.model.names(finished=True)
        for who in finished:
            table = self.server.clients[who].get(f"{self.path}/review/events.csv")
            assert breathing_events(csv_rows(table.content)) == expected
        if is_alone:
            path = somnocam.export(self.night, self.out / "events.csv", reviewed=True).path
            assert breathing_events(csv_rows(path.read_bytes())) == expected
        else:
            with pytest.raises(somnocam.InputError):
                somnocam.export(self.night, self.out / "events.csv", reviewed=True)

    @invariant()
    def only_a_complete_review_is_a_reference(self):
        name, decisions, is_alone = self.model.in_use()
        if is_alone and self.model.names(finished=True) and len(decisions) == len(EVENTS):
            evaluation = somnocam.evaluate(self.night.path)
            (row,) = evaluation["by_night"]
            assert row["review"] == name
            assert row["reference_ahi"] == pytest.approx(self.rate_of(decisions), abs=0.05)
            assert evaluation["events"]["reference"] == len(kept(decisions))
            self.states_seen.add("evaluated")
        else:
            with pytest.raises(somnocam.InputError, match="no scoring"):
                somnocam.evaluate(self.night.path)

    @invariant()
    def whoever_has_not_finished_sees_only_their_own(self):
        for who in {"A", "B"} - set(self.model.names(finished=True)):
            client = self.server.clients[who]
            rows = csv_rows(client.get(f"{self.path}/review/events.csv").content)
            decided = [row for row in rows if row["status"] != "pending"]
            assert len(decided) == len(self.model.annotators[who].decisions)
            assert {row["annotator"] for row in rows} == {who}
            other = "AB".replace(who, "")
            assert f"by {other}" not in str(client.get(self.path).json()["verdict"])


@pytest.mark.usefixtures("quickly")
@pytest.mark.slow
def test_any_sequence_of_reviewing(tmp_path):
    belt = write_edf(tmp_path / "belt.edf", Thorax=breathing(NIGHT_S, 2, dips=DIPS_S))
    (tmp_path / "nights.csv").write_text(f"id,psg\nn,{belt}\n")
    somnocam.batch(tmp_path / "nights.csv", tmp_path / "begun")
    (tmp_path / "served").mkdir()
    names = (f"run-{number}" for number in count())
    states_seen = set()
    with QuickServer(tmp_path / "served", "A", "B") as server:
        run_state_machine_as_test(
            lambda: Annotators(server, tmp_path / "begun", next(names), states_seen),
            settings=settings(
                max_examples=int(os.environ.get("SOMNOCAM_EXAMPLES", "9")),
                stateful_step_count=15,
                phases=[Phase.generate],
                suppress_health_check=list(HealthCheck),
            ),
        )
    for words in ("decided", "open difference", "settled review", "evaluated"):
        assert any(words in name for name in states_seen if name), words
