import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import somnocam
from somnocam import InputError
from somnocam.cli import app
from somnocam.models import osa, store
from somnocam.models.osa import OsaModel, cross_validate, fit_osa
from somnocam.pipelines.train.osa import train_osa
from training.osa import table_nights

MEASURED = osa.RATE_FEATURES + osa.ENTROPY_FEATURES
AHI = [0, 1, 2, 3, 7, 9, 11, 13, 18, 21, 24, 27, 35, 45, 55, 65]


def features(events_per_hour, seed=0):
    entropy = np.random.default_rng(seed).uniform(0.5, 2, len(osa.ENTROPY_FEATURES))
    return dict(zip(MEASURED, [events_per_hour, 3.0, *entropy], strict=True)) | {"hours": 7.0}


@pytest.fixture
def manifest(tmp_path):
    """A lab whose camera finds a third of the scored events."""
    lines = ["result,ahi,person"]
    for number, ahi in enumerate(AHI):
        folder = tmp_path / f"night{number}"
        folder.mkdir()
        summary = {"format_version": 1, "osa": {"features": features(ahi / 3, number)}}
        (folder / "summary.json").write_text(json.dumps(summary))
        lines.append(f"{folder.name},{ahi},p{number}")
    (tmp_path / "nights.csv").write_text("\n".join(lines) + "\n")
    return tmp_path / "nights.csv"


def test_the_shipped_weights_are_what_the_recipe_fits():
    nights, ahi, people = table_nights()
    refitted = fit_osa(nights, ahi, people).probabilities(nights)
    np.testing.assert_allclose(OsaModel.read().probabilities(nights), refitted, atol=0.01)


@given(rate=st.floats(0, 120), seed=st.integers(0, 99), name=st.sampled_from(osa.RATE_FEATURES))
def test_probabilities_sum_to_one_and_a_higher_rate_is_never_healthier(rate, seed, name):
    night = features(rate, seed)
    fewer, more = OsaModel.read().probabilities([night, night | {name: night[name] + 5}])
    assert fewer.sum() == pytest.approx(1)
    assert fewer.min() > 0
    assert (np.cumsum(more) <= np.cumsum(fewer) + 1e-9).all()


@given(st.lists(st.floats(0, 15), min_size=23, max_size=23))
def test_no_entropy_makes_a_night_of_many_events_normal(entropy):
    night = dict(zip(MEASURED, [40, 0, *entropy], strict=True)) | {"hours": 7}
    assert OsaModel.read().probabilities([night])[0, 2:].sum() > 0.7


def test_cross_validation_never_trains_on_the_person_it_judges(monkeypatch):
    people = [f"p{number}" for number in range(len(AHI))] * 2
    nights = [
        features(ahi) | {"person": person} for ahi, person in zip(AHI * 2, people, strict=True)
    ]
    trained_on = []
    judged = []
    monkeypatch.setattr(
        osa, "fit_osa", lambda *args: trained_on.append(set(args[2])) or fit_osa(*args)
    )
    probabilities = OsaModel.probabilities
    monkeypatch.setattr(
        OsaModel,
        "probabilities",
        lambda model, test: (
            judged.append({night["person"] for night in test}) or probabilities(model, test)
        ),
    )
    cross_validate(nights, AHI * 2, people)
    assert set.union(*judged) == set(people)
    assert not any(train & test for train, test in zip(trained_on, judged, strict=True))


def test_training_learns_a_labs_own_scale(manifest, tmp_path):
    result = CliRunner().invoke(
        app, ["train", "osa", str(manifest), "-o", str(tmp_path / "lab.npz")]
    )
    assert "16 nights of 16 people" in result.stdout
    model = OsaModel.read(tmp_path / "lab.npz")
    assert model.probabilities([features(ahi / 3) for ahi in (0, 10, 22, 55)]).argmax(
        axis=1
    ).tolist() == [0, 1, 2, 3]
    assert model.file.about["cross_validation"]["auc_15"] > 0.9


def test_a_night_without_enough_signal_is_left_out_by_name(manifest, tmp_path):
    summary = {"format_version": 1, "osa": {"features": None}}
    (tmp_path / "night5/summary.json").write_text(json.dumps(summary))
    training = train_osa(manifest, tmp_path / "lab.npz")
    assert training.nights == 15
    assert "night5" in training.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("night3,", "night2,", "line 5: this result is already on line 4"),
        ("night3,", "elsewhere,", "line 5: .*elsewhere: has no summary.json"),
        (",65,", ",650,", "line 17: an AHI of 650"),
        (",p3\n", ",\n", "line 5: person is empty"),
        (",p2\nnight3,3,p3", ",p1\nnight3,3,P1", "3 people on either side of AHI 5"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_cause(manifest, tmp_path, old, new, cause):
    manifest.write_text(manifest.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        train_osa(manifest, tmp_path / "lab.npz")
    assert not (tmp_path / "lab.npz").exists()


@pytest.mark.parametrize("section", [None, {}, {"features": [1]}, {"features": {"rate": "many"}}])
def test_a_result_with_damaged_features_is_named_with_its_line(manifest, tmp_path, section):
    (tmp_path / "night5/summary.json").write_text(json.dumps({"format_version": 1, "osa": section}))
    with pytest.raises(InputError, match=r"line 7: .*night5.summary.json: is missing or damaged"):
        train_osa(manifest, tmp_path / "lab.npz")


def test_other_files_are_not_taken_for_a_model(tmp_path):
    np.savez(tmp_path / "pickle.npz", about=np.array([{}], object))
    (tmp_path / "text.npz").write_text("weights")
    store.write_model(tmp_path / "later.npz", "osa", {"format_version": 2}, {})
    store.write_model(tmp_path / "hollow.npz", "osa", {}, {})
    for path, cause in [
        (tmp_path / "pickle.npz", "not a somnocam model"),
        (tmp_path / "text.npz", "not a somnocam model"),
        (tmp_path / "later.npz", "later somnocam"),
        (tmp_path / "hollow.npz", "damaged"),
        (tmp_path / "absent.npz", "cannot be opened"),
        (store.WEIGHTS_FOLDER / "stager.npz", "is a model for stager"),
    ]:
        with pytest.raises(InputError, match=cause):
            OsaModel.read(path)


def test_results_of_release_0_2_still_train_a_model_and_the_user_is_told_its_flaw(manifest, clip):
    path = manifest.with_name("night3") / "summary.json"
    summary = json.loads(path.read_text())
    summary["osa"]["features"] = {n: summary["osa"]["features"][n] for n in osa.FEATURES_0_2_0}
    summary["respiratory"] = {"denominator_s": 7 * 3600}
    path.write_text(json.dumps(summary))
    model = manifest.with_name("ours.npz")
    training = train_osa(manifest, model)
    assert training.nights == len(AHI)
    assert "Version 0.2.0 made 1 result of" in training.notes[0]
    warnings = somnocam.analyze(clip, model=model).summary["warnings"]
    assert "earlier_model" in [warning["code"] for warning in warnings]
