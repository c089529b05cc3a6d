"""The shipped networks, a user's own, and adapting to a room."""

import json

import cv2
import numpy as np
import onnx
import pytest

import somnocam
from somnocam import InputError
from somnocam.formats.video.encode import encode_video
from somnocam.models.selection import Models
from somnocam.models.store import WEIGHTS_FOLDER, write_model
from somnocam.simulate.bedroom import Bedroom
from somnocam.simulate.scene import Pose
from somnocam.vision.posture.bed import detect_head, find_bed, smooth_poses
from tests.commands import run
from tests.conftest import ROOT
from tests.films import COVER, texture
from validation import postures as benchmark

ROLLS = {"supine": 0, "left": 1, "prone": 2, "right": -1}
NIGHT = ["supine", "left", "prone", "right", "supine", "right", "left", "prone"]


def room(seed=0):
    return Bedroom((400, 224), np.random.default_rng(seed), view_m=2.8, angle_deg=5)


def grey(light):
    return (200 * light).clip(0, 255).astype(np.uint8)


def film_poses(path, draw, poses):
    """Eight seconds in each pose, with a two-second turn between them."""
    pictures = []
    for before, pose in zip([poses[0], *poses], poses, strict=False):
        pictures += [grey(draw(Pose(*each))) for each in np.linspace(before, pose, 10)]
        pictures += pictures[-1:] * 40
    encode_video(pictures, path, fps=5, quality=20, keyframe_s=5)
    return path


def postures_of(night):
    return [part.posture for part in night.postures]


@pytest.fixture(scope="module")
def models():
    return Models.read()


@pytest.fixture(scope="module")
def turning(tmp_path_factory):
    path = tmp_path_factory.mktemp("turning") / "night.mp4"
    return film_poses(path, room().picture, [Pose(ROLLS[name]) for name in NIGHT])


@pytest.fixture(scope="module")
def supine(tmp_path_factory):
    """For tests that need a sleeper, but no turn."""
    return film_poses(tmp_path_factory.mktemp("supine") / "night.mp4", room().picture, [Pose()])


@pytest.fixture(scope="module")
def two_poses(tmp_path_factory):
    path = tmp_path_factory.mktemp("two") / "night.mp4"
    return film_poses(path, room().picture, [Pose(), Pose(1)])


@pytest.fixture(scope="module")
def turning_night(turning):
    return somnocam.analyze(turning, turning.with_name("result"))


def test_the_weights_are_under_30_mb():
    assert sum(path.stat().st_size for path in WEIGHTS_FOLDER.iterdir()) < 30e6


@pytest.mark.validation
@pytest.mark.parametrize("view", benchmark.VIEWS)
def test_a_real_sleepers_postures_and_turns_are_found_from_any_side(data, tmp_path, view):
    score = benchmark.score_clip(data, view, tmp_path)
    assert benchmark.tally(score.spells) == {"Right": 11, "Unknown": 0, "Wrong": 0}
    assert (score.turns_found >= 5, score.false_turns) == (True, 0)


@pytest.mark.validation
@pytest.mark.parametrize("quarter_turns", [0, 1])
def test_a_real_sleeper_on_the_front_is_read_in_a_small_bed(data, models, quarter_turns):
    still = cv2.imread(str(data / "posture/eventsleep/es09_c1_prone.png"), cv2.IMREAD_GRAYSCALE)
    small = cv2.resize(still, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    margins = [(side // 2, side // 2) for side in small.shape]
    picture = np.pad(small, margins, constant_values=int(np.percentile(still, 20)))
    picture = np.ascontiguousarray(np.rot90(picture, quarter_turns))
    assert benchmark.read_picture(picture, models).answer == "prone"


@pytest.fixture(scope="module")
def readings(data, models):
    """For each folder of real pictures, every label and what is read."""
    return {
        name: [
            (label, benchmark.read_picture(picture, models))
            for picture, label, _ in benchmark.labelled_pictures(data / "posture" / name)
        ]
        for name in ("ward", "level", "bedrooms")
    }


@pytest.mark.validation
@pytest.mark.parametrize(
    ("folder", "is_empty", "share"),
    [("ward", False, 0.7), ("ward", True, 0.7), ("bedrooms", True, 0.5)],
)
def test_real_beds_are_read_from_a_corner(readings, folder, is_empty, share):
    own = [(label, each) for label, each in readings[folder] if (label == "empty") == is_empty]
    assert np.mean([each.answer == label for label, each in own]) >= share


@pytest.mark.validation
@pytest.mark.parametrize(("is_supine", "least"), [(True, 7), (False, 4)])
def test_supine_or_not_is_read_from_the_height_of_the_bed(readings, is_supine, least):
    own = [each for label, each in readings["level"] if (label == "supine") == is_supine]
    assert sum(each.is_supine is is_supine for each in own) >= least


@pytest.mark.validation
def test_few_real_pictures_get_a_wrong_answer(readings):
    pairs = [(label, each.answer) for own in readings.values() for label, each in own]
    assert benchmark.tally(pairs)["Wrong"] <= 0.1 * len(pairs)


@pytest.mark.validation
def test_a_forest_and_an_empty_cot_hold_no_sleeper(data):
    for video in (data / "video").glob("empty_*"):
        assert set(postures_of(somnocam.analyze(video))) <= {"empty", "unknown"}


@pytest.mark.parametrize("noise", [0, 3, 40])
def test_darkness_is_unknown_and_not_an_empty_bed(tmp_path, noise):
    picture = np.abs(np.random.default_rng(0).normal(0, noise, (270, 480))).astype(np.uint8)
    encode_video([picture] * 10, tmp_path / "a.mp4", fps=5, quality=1, keyframe_s=5)
    assert postures_of(somnocam.analyze(tmp_path / "a.mp4")) == ["unknown"]


@pytest.mark.parametrize("grain", [0.5, 1.5, 4])
def test_bare_cloth_is_no_bed(models, grain):
    assert find_bed([texture(grain=grain).astype(np.uint8)], models.posture.detector) is None


@pytest.mark.parametrize("name", ["osa", pytest.param("healthy", marks=pytest.mark.slow)])
def test_the_samples_show_the_postures_in_their_truth(request, name):
    night = request.getfixturevalue(f"{name}_night")
    truth = json.loads((ROOT / f"sample_videos/simulated_{name}.truth.json").read_text())
    assert postures_of(night) == [part["posture"] for part in truth["postures"]]
    onsets_s = [part["onset_s"] for part in truth["postures"]]
    assert [part.onset_s for part in night.postures] == pytest.approx(onsets_s, abs=6)
    assert night.summary["posture"]["turns"] == len(onsets_s) - 1
    assert night.summary["posture"]["positional"] is None
    assert sum(night.summary["posture"]["fractions"].values()) == pytest.approx(1, abs=0.001)


def test_leaving_the_bed_is_out_of_view_and_no_turn(tmp_path):
    poses = [Pose(), Pose(present=0), Pose(1)]
    night = somnocam.analyze(film_poses(tmp_path / "a.mp4", room().picture, poses))
    assert postures_of(night) == ["supine", "empty", "left"]
    assert [e.rule for e in night.events if e.rule == "empty_bed" or "_to_" in e.rule] == [
        "empty_bed"
    ]


@pytest.mark.slow
def test_bed_picks_one_of_two_sleepers(tmp_path):
    upper = room(0)
    lower = room(4)

    def draw(pose):
        return np.vstack([upper.picture(pose), lower.picture(Pose(-1))])

    video = film_poses(tmp_path / "a.mp4", draw, [Pose(0), Pose(1)])
    assert "second_sleeper" in {
        each["code"] for each in somnocam.analyze(video).summary["warnings"]
    }
    assert postures_of(somnocam.analyze(video, bed=(0, 0, 400, 224))) == ["supine", "left"]
    other = somnocam.analyze(video, bed=(0, 232, 400, 216))
    assert postures_of(other) == ["right"]
    assert not [event for event in other.events if "movement" in event.type]


def test_the_body_and_the_chance_of_supine_are_stored_and_shown(turning_night, osa_night):
    night = somnocam.load(turning_night.path)
    assert [round(part.p_supine) for part in night.postures] == [name == "supine" for name in NIGHT]
    body = night.summary["posture"]["bed"]["body"]
    middles_m = [(left + width / 2) * 2.8 / 400 for left, _, width, _ in body.values()]
    assert list(body) == ["head", "torso", "legs"]
    assert np.diff(middles_m) == pytest.approx([0.45, 0.45], abs=0.15)
    # Of the two, only the sample's report has its plots.
    assert "head, torso and upper legs" in (osa_night.path / "report.html").read_text("utf-8")


def test_the_head_end_is_found_and_can_be_overruled(turning_night, supine):
    bed = turning_night.summary["posture"]["bed"]
    assert bed["head"] == "left"
    assert bed["box"][2] == pytest.approx(2.1 / 2.8 * 400, rel=0.2)
    assert somnocam.analyze(supine, head="top").summary["posture"]["bed"]["head"] == "top"


@pytest.mark.parametrize(
    ("bed", "cause"),
    [("1,2,3", "left, top"), ("0,0,5,5", "at least"), ("300,0,900,200", "400 x 224")],
)
def test_an_impossible_bed_is_refused(supine, tmp_path, bed, cause):
    result = run("analyze", supine, "--bed", bed, "-o", tmp_path / "out")
    assert (result.exit_code, cause in result.stderr) == (2, True)


def test_the_report_shows_the_sleeper_only_on_request(turning, turning_night, tmp_path):
    run("analyze", turning, "-o", tmp_path, "--stills")
    for folder, pictures in ((turning_night.path, 0), (tmp_path, 4)):
        assert (folder / "report.html").read_text("utf-8").count("data:image/png") == pictures


def constant_network(path, scores, shape=("n", 1, 64, 64)):
    graph = onnx.parser.parse_model(f"""
        <ir_version: 8, opset_import: ["" : 17]>
        own (float[{",".join(map(str, shape))}] x) => (float[n, {len(scores)}] y) {{
            scores = Constant <value = float[{len(scores)}] {{{",".join(map(str, scores))}}}> ()
            mean = ReduceMean <axes = [1, 2, 3]> (x)
            column = Flatten (mean)
            y = Add (column, scores)
        }}""")
    onnx.save(graph, path)
    return path


@pytest.mark.parametrize("shape", [("n", 1, 64, 64), (1, 3, 224, 224), ("n", 1, "h", "w")])
def test_any_network_that_meets_the_contract_is_used(two_poses, tmp_path, shape):
    network = constant_network(tmp_path / "mine.onnx", [0, 0, 0, 9, 0, 0], shape)
    night = somnocam.analyze(two_poses, model=[network, ROOT / "tests/stored/osa-format-1.npz"])
    assert [(part.posture, part.p_supine) for part in night.postures] == [("prone", None)]
    used = night.summary["provenance"]["models"]
    assert (used["posture"]["name"], used["osa"]["name"]) == ("mine", "osa-format-1")


def test_a_model_adapted_with_release_0_2_is_shown_the_cut_out_that_it_learned_from():
    """The figures are those that release gave for the same picture."""
    models = Models.read([ROOT / "tests/stored/posture-format-1.npz"])
    picture = grey(room().picture(Pose(1)))
    bed = find_bed([picture], models.posture.detector)
    detection = detect_head(picture, bed, models.posture.detector)
    assert (detection.head, detection.pillow) == pytest.approx((0.812, 0.7734), abs=0.002)
    assert detection.body is None
    assert models.posture.window == (128, 1.0, 0.27)
    (pose,) = smooth_poses([detection], bed, models.posture.detector)
    assert bed.box == (53, 5, 306, 213)
    assert (*pose.head, pose.px_per_m) == pytest.approx((99.48, 108.6, 141.11), abs=0.1)
    assert pose.down == pytest.approx((0.9978, 0.0667), abs=0.002)


def test_a_network_that_breaks_the_contract_is_refused_before_any_video_is_read(tmp_path):
    (tmp_path / "cut.onnx").write_bytes((WEIGHTS_FOLDER / "finder.onnx").read_bytes()[:9999])
    write_model(tmp_path / "tiles.npz", "tiles", {}, {})
    for paths, cause in (
        ([constant_network(tmp_path / "four.onnx", [0, 0, 0, 9])], "6 scores"),
        ([tmp_path / "cut.onnx"], "cannot be loaded"),
        ([WEIGHTS_FOLDER / "posture.npz"] * 2, "second model"),
        ([tmp_path / "tiles.npz"], "for tiles"),
    ):
        with pytest.raises(InputError, match=cause):
            somnocam.analyze("missing.mp4", model=paths)


@pytest.mark.slow
def test_adapting_learns_labels_that_the_shipped_model_disagrees_with(turning, tmp_path):
    """As for a camera that mirrors its picture."""
    swapped = [{"left": "right", "right": "left"}.get(name, name) for name in NIGHT]
    rows = "".join(f"{10 * index + 1},{name}\n" for index, name in enumerate(swapped))
    (tmp_path / "labels.csv").write_text(f"time,posture\n{rows}")
    model = tmp_path / "room.npz"
    result = run("train", "posture", tmp_path / "labels.csv", "--video", turning, "-o", model)
    assert "Before  50%" in result.stdout
    assert "After   100%" in result.stdout
    assert postures_of(somnocam.analyze(turning, model=model)) == swapped


@pytest.mark.slow
def test_held_out_accuracy_does_not_reward_learning_noise(turning, tmp_path):
    names = ["supine", "left", "prone", "right", "left", "prone", "right", "supine"]
    rows = "".join(f"{turning},{10 * index + 1},{name}\n" for index, name in enumerate(names))
    (tmp_path / "labels.csv").write_text(f"video,time,posture\n{rows}")
    result = run("train", "posture", tmp_path / "labels.csv", "-o", tmp_path / "room.npz")
    assert "did not help" in result.stdout


def test_too_few_labels_are_refused(supine, tmp_path):
    (tmp_path / "labels.csv").write_text("time,posture\n0,supine\n")
    result = run(
        "train", "posture", tmp_path / "labels.csv", "--video", supine, "-o", tmp_path / "m"
    )
    assert (result.exit_code, "Label at least 4" in result.stderr) == (2, True)
    assert not (tmp_path / "m").exists()


def test_the_network_finds_no_bed_in_bare_cloth():
    """The other tests rely on this, and skip the search in their films of cloth."""
    assert find_bed([COVER.astype(np.uint8)], Models.read().find) is None
