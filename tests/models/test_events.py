"""The event scorer: its fitting, its file, and training it on a lab's studies."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import somnocam
from somnocam import InputError
from somnocam.core.clocks import Timing
from somnocam.core.counting import CountedTime
from somnocam.core.events import Event, kind_of
from somnocam.formats.scoring.reading import read_scoring
from somnocam.models.events import (
    KIND,
    TERMS,
    EventScorer,
    ScoredCandidates,
    fit_scorer,
    scorer_agreement,
)
from somnocam.models.store import write_model
from somnocam.pipelines.train.events import stored_candidates, train_events
from somnocam.signals.agreement import match_events
from somnocam.signals.breathing.signs import SIGNS
from somnocam.signals.scored_index import respiratory_spans
from tests.commands import run
from tests.sleepers import breathing, write_edf

NIGHT_S = 2400
TRUE_WEIGHTS = np.linspace(1, 0.2, len(SIGNS))


def made_up(seed, weights=TRUE_WEIGHTS):
    rng = np.random.default_rng(seed)
    signs = rng.normal(size=(600, len(SIGNS)))
    is_real = rng.random(600) < expit(signs @ weights - 1)
    dips = [Event(40 * index, 20, "hypopnea", rule="dip+shallow") for index in range(600)]
    types = np.where(is_real, "hypopnea", "")
    return ScoredCandidates(str(seed), signs, dips, types, int(is_real.sum()), 8 * 3600)


def test_the_first_regression_is_scikit_learns():
    studies = [made_up(seed) for seed in range(8)]
    signs, is_real = (
        np.concatenate([getattr(s, n) for s in studies]) for n in ("signs", "is_real")
    )
    theirs = LogisticRegression(C=0.5, tol=1e-8).fit(signs, is_real)
    ours = fit_scorer(studies).weights[0]
    assert [*ours[:-2], ours[-1]] == pytest.approx([*theirs.coef_[0], *theirs.intercept_], abs=1e-3)


def test_confidences_mean_what_they_say_on_new_people():
    scorer = fit_scorer([made_up(seed) for seed in range(8)])
    new = [made_up(s) for s in range(8, 28)]
    confidences = [scorer.confidences(study) for study in new]
    near = np.abs(np.concatenate(confidences) - 0.3) < 0.05
    assert np.concatenate([s.is_real for s in new])[near].mean() == pytest.approx(0.3, abs=0.04)
    assert (
        abs(scorer_agreement(new, [scorer.score_study(study) for study in new])["index_bias"]) < 1
    )


def test_a_deeper_dip_is_never_believed_less():
    scorer = fit_scorer([made_up(seed, -TRUE_WEIGHTS) for seed in range(3)])
    assert np.all(scorer.weights[:, TERMS.index("drop")] == 0)


@pytest.mark.parametrize(
    ("terms", "weights"),
    [
        (TERMS, np.full((2, len(TERMS)), np.nan)),
        (TERMS, np.zeros(3)),
        (TERMS, np.full((2, len(TERMS)), "a")),
        (TERMS[::-1], np.zeros((2, len(TERMS)))),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, terms, weights):
    write_model(tmp_path / "a.npz", KIND, {"terms": terms}, {"weights": weights})
    with pytest.raises(InputError, match="Train it again"):
        EventScorer.read(tmp_path / "a.npz")


def test_a_stored_result_gives_the_candidates_of_its_analysis(osa_night):
    night = somnocam.load(osa_night.path)
    time = CountedTime.from_masks(~night.blind)
    found = EventScorer.read().score_dips(stored_candidates(night), time)
    pairs = match_events(night.respiratory, found)
    assert len(pairs) == len(night.respiratory)
    errors = [abs(night.respiratory[i].confidence - found[j].confidence) for i, j in pairs.items()]
    assert np.mean(errors) < 0.02


@pytest.fixture(scope="module")
def lab_studies(tmp_path_factory):
    """Four people, whose technician scores slight dips that the shipped model doubts."""
    folder = tmp_path_factory.mktemp("lab")
    rows = ["id,psg,scoring,person"]
    for seed in range(4):
        onsets_s = np.random.default_rng(seed).uniform(60, 150, 18).cumsum().round()
        write_edf(
            folder / f"{seed}.edf",
            Thorax=breathing(NIGHT_S, 2, dips=onsets_s, depth=0.7, seed=seed),
        )
        spans = [f"0,{NIGHT_S},N2", *(f"{onset_s},20,Hypopnea" for onset_s in onsets_s)]
        (folder / f"{seed}.csv").write_text("\n".join(["onset_s,duration_s,type", *spans]))
        rows.append(f"n{seed},{seed}.edf,{seed}.csv,P{seed}")
    (folder / "nights.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture
def lab(lab_studies, quickly):
    """The studies' folder once a model has been trained in it, and what the training printed."""
    log = lab_studies / "training.txt"
    if not log.exists():
        done = run("train", "events", lab_studies / "nights.csv", "-o", lab_studies / "ours.npz")
        log.write_text(done.stdout, "utf-8")
    return lab_studies, log.read_text("utf-8")


def test_training_prints_the_figures_before_and_after(lab):
    lines = {line[:34].strip(): line[34:].split() for line in lab[1].splitlines()}
    before, after = map(float, lines["Mean error of the index"])
    assert "4 nights of 4 people" in lab[1]
    assert after < 2 < 15 < before


def test_analyze_and_batch_use_the_model_and_the_result_names_it(lab, tmp_path):
    folder = lab[0]
    model = lab[0] / "ours.npz"
    assert "event scorer ours" in (
        somnocam.analyze(folder / "0.edf", tmp_path / "a", model=model).path / "report.html"
    ).read_text("utf-8")
    assert somnocam.batch(folder / "nights.csv", tmp_path / "b", model=model).count("done") == 4
    summary = somnocam.load(tmp_path / "b/n0.somnocam").summary
    assert (
        summary["respiratory"]["model"]
        == summary["provenance"]["models"]["events"]["name"]
        == "ours"
    )
    assert summary["respiratory"]["events_per_hour"] == pytest.approx(27, abs=2)


def test_results_that_hold_their_scoring_train_the_same_model(lab, tmp_path):
    rows = (f"{lab[0]}/results/n{seed}.somnocam;P{seed}" for seed in range(4))
    (tmp_path / "a.csv").write_text("\n".join(["Result;Patient", *rows]))
    train_events(tmp_path / "a.csv", tmp_path / "a.npz")
    ours, again = (
        EventScorer.read(path).weights for path in (lab[0] / "ours.npz", tmp_path / "a.npz")
    )
    np.testing.assert_allclose(again, ours, atol=1e-6)


def test_too_few_people_and_unscored_nights_are_refused(lab, tmp_path, osa_night):
    rows = [f"{lab[0]}/results/n{seed}.somnocam,{seed % 2}" for seed in range(4)]
    for table, words in (
        (["result,person", *rows], "needs 3 people"),
        (["result", str(osa_night.path)], "line 2: its result has no scored breathing events"),
        (["result", "nowhere"], "line 2: "),
        (["video", "night.mp4"], "night has no file of scoring"),
    ):
        (tmp_path / "a.csv").write_text("\n".join(table))
        with pytest.raises(InputError, match=words):
            train_events(tmp_path / "a.csv", tmp_path / "a.npz")
    assert not (tmp_path / "a.npz").exists()


def test_kinds_are_learned_from_each_persons_own_events_whatever_their_share():
    studies = []
    for seed, least_apnea in enumerate([-1, 0, 0, 1]):
        study = made_up(seed)
        plainness = study.signs @ TRUE_WEIGHTS - 1
        types = np.where(plainness > least_apnea + 0.5, "obstructive_apnea", "hypopnea")
        studies.append(replace(study, scored_types=np.where(study.is_real, types, "")))
    new = made_up(9)
    kinds = np.array([kind_of(event) for event in fit_scorer(studies).score_study(new)])
    plainness = new.signs @ TRUE_WEIGHTS - 1
    assert set(kinds[plainness > 1.5]) == {"apnea"}
    assert set(kinds[plainness < -0.5]) == {"hypopnea"}
    assert "apnea_or_hypopnea" in kinds


def test_an_unsure_kind_keeps_a_documented_type_and_is_named_in_pages_and_exports(
    osa_night, tmp_path
):
    unsure = [event for event in osa_night.respiratory if kind_of(event) == "apnea_or_hypopnea"]
    assert {event.type for event in unsure} == {"apnea"}
    row = f"<th>Apnea or hypopnea</th><td>{len(unsure)}</td>"
    assert row in (osa_night.path / "report.html").read_text("utf-8")
    exported = somnocam.export(osa_night.path, tmp_path / "events.xml", format="nsrr").path
    assert exported.read_text("utf-8").count("<EventConcept>Apnea or hypopnea|") == len(unsure)
    assert len(respiratory_spans(read_scoring([exported], Timing()).spans)) == len(
        osa_night.respiratory
    )
