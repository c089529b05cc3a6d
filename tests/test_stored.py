"""What a release wrote must open in every later one."""

from pathlib import Path

import numpy as np

import somnocam
from somnocam.models.osa import FEATURES, OsaModel

STORED = Path(__file__).with_name("stored")


def test_a_result_of_format_1_opens_whole():
    night = somnocam.load(STORED / "result-format-1")
    assert [(event.type, round(event.onset_s, -1)) for event in night.events] == [
        ("central_apnea", 60),
        ("gap", 120),
    ]
    assert (len(night.epochs), round(night.epochs[0].breathing_rate_bpm)) == (5, 15)
    assert set(night.signals) == {"Activity", "Breathing", "Usable", "Upper", "Lower", "Quality"}
    assert np.isnan(night.signals["Breathing"].values[5 * 121 : 5 * 129]).all()
    assert night.maps["breathing"].shape == (18, 32)


def test_a_model_of_format_1_still_tells_the_severities_apart():
    nights = [dict.fromkeys(FEATURES, 1.0) | {"events_per_hour": rate} for rate in (0, 8, 20, 50)]
    probabilities = OsaModel.read(STORED / "osa-format-1.npz").probabilities(nights)
    assert probabilities.argmax(axis=1).tolist() == [0, 1, 2, 3]
