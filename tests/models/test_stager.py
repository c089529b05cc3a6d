"""Sleep stages from EEG."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import somnocam
from somnocam import InputError, Signal
from somnocam.models.stager import ScoredEeg, Stager
from somnocam.signals.agreement import cohen_kappa, confusion_counts
from somnocam.signals.markov import state_posteriors, viterbi_path
from somnocam.signals.sleep.eeg import band_features, band_levels
from somnocam.types import STAGES
from tests.commands import run
from tests.sleepers import eeg, write_edf
from training.stager import scored_nights, transitions

NIGHT = np.repeat([0, 1, 2, 3, 4], 32)


@pytest.fixture(scope="module")
def stager():
    return Stager.fit(
        [ScoredEeg(str(n), band_levels(eeg(NIGHT, seed=n)), NIGHT, True) for n in (1, 2)]
    )


def test_kappa_of_kangs_table_ii():
    table = np.array(
        [
            [12367, 783, 1132, 261, 39],
            [466, 5651, 646, 308, 34],
            [2059, 2556, 4823, 1894, 66],
            [913, 2586, 3913, 12815, 2794],
            [35, 22, 12, 426, 3302],
        ]
    )
    assert round(cohen_kappa(table), 3) == 0.547


@given(st.integers(0, 999))
def test_viterbi_and_the_posteriors_are_those_of_every_path_tried(seed):
    rng = np.random.default_rng(seed)
    evidence = rng.normal(size=(4, 3))
    moves = rng.dirichlet([1] * 3, 3)
    start = rng.dirichlet([1] * 3)
    paths = np.array(list(product(range(3), repeat=4)))
    chances = start[paths[:, 0]] * moves[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chances *= np.exp(evidence[range(4), paths].sum(axis=1))
    assert viterbi_path(evidence, moves, start).tolist() == paths[chances.argmax()].tolist()
    expected = np.einsum("p,ptk->tk", chances / chances.sum(), np.eye(3)[paths])
    assert state_posteriors(evidence, moves, start) == pytest.approx(expected)


def test_white_noise_has_its_known_level_and_eleven_features():
    levels = band_levels(Signal(np.random.default_rng(0).normal(0, 10, 250 * 600), 250))
    bias = 20 * np.log10(np.e) * -0.1033  # of the log of a mean of five tapers
    assert levels.mean(axis=0)[1:8] == pytest.approx(20 * np.log10(2 * 100 / 250) + bias, abs=0.8)
    assert band_features(levels, np.ones(11, bool)).shape == (20, 11)


@pytest.mark.parametrize(
    ("rate_hz", "gain", "density"),
    [(100, 1, "kde"), (100, 1, "gaussian"), (50, 1, "kde"), (100, 300, "kde")],
)
def test_stages_are_found_at_a_low_rate_and_unknown_gain_and_not_where_flat(
    stager, rate_hz, gain, density
):
    values = eeg(NIGHT).values
    values = gain * np.fft.irfft(np.fft.rfft(values), len(values) * rate_hz // 100) * rate_hz / 100
    values[40 * 30 * rate_hz : 43 * 30 * rate_hz] = 0
    found = stager.stage(
        band_levels(Signal(values, rate_hz)), in_microvolts=gain == 1, density=density
    )
    assert found.stages[40:43].tolist() == [-1] * 3
    assert np.mean(found.stages == NIGHT) > 0.9
    assert np.nansum(found.probabilities) == pytest.approx(len(NIGHT) - 3)


def test_hiss_is_not_staged():
    hiss = band_levels(Signal(np.random.default_rng(0).normal(size=100 * 3600), 100))
    assert Stager.read().stage(hiss, in_microvolts=False).stages.max() == -1


@pytest.mark.validation
def test_real_people_are_staged_by_a_model_that_never_met_them(data):
    nights = scored_nights(data)
    for night in nights[:2]:
        stager = Stager.fit(
            [other for other in nights if other is not night], transitions(data, night.person)
        )
        found = stager.stage(night.levels, in_microvolts=night.in_microvolts).stages
        assert cohen_kappa(confusion_counts(night.stages.tolist(), found.tolist(), range(5))) >= 0.5


def test_a_lab_trains_its_own_and_the_report_says_how_few_it_has_seen(tmp_path):
    rows = "".join(f"{30 * index},{STAGES[stage]}\n" for index, stage in enumerate(NIGHT))
    (tmp_path / "stages.csv").write_text(f"onset,stage\n{rows}")
    for seed in range(3):
        write_edf(tmp_path / f"{seed}.edf", EEG=eeg(NIGHT, seed=seed))
    manifest = tmp_path / "nights.csv"
    manifest.write_text("psg,scoring\n0.edf,stages.csv\n1.edf,stages.csv\n")
    model = tmp_path / "lab.npz"
    printed = run("train", "stager", manifest, "-o", model).stdout
    assert "2 people" in printed
    (by_stage,) = (line.split()[1:] for line in printed.splitlines() if line.startswith("  All"))
    assert (len(by_stage), min(map(float, by_stage)) > 0.8) == (2 + len(STAGES), True), printed
    somnocam.analyze(tmp_path / "2.edf", tmp_path / "out", model=model)
    night = somnocam.load(tmp_path / "out")
    assert np.mean([epoch.stage for epoch in night.epochs] == np.array(STAGES)[NIGHT]) > 0.9
    assert night.epochs[100].p_n3 > 0.9
    assert night.summary["osa"]["status"] == "insufficient_data"
    assert "seen only 2 people" in (night.path / "report.html").read_text("utf-8")


def test_a_stage_that_training_lacks_is_named():
    with pytest.raises(InputError, match="epochs of R"):
        Stager.fit([ScoredEeg("a", band_levels(eeg(NIGHT[:128])), NIGHT[:128], True)])
