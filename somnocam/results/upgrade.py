"""Bring a result that any release stored up to today's types. No other module knows of these.

The files are left as they are. What an older result did not measure becomes None or empty.
"""

import base64
import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from somnocam.core.arrays import Picture, Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.counting import middle_sample
from somnocam.core.events import Event, has_sign
from somnocam.core.night import NightData
from somnocam.core.schema.breathing import Sensor, TimeBasis
from somnocam.core.schema.psg import EARLIER_ODI_DEFINITION, ScoringSummary
from somnocam.formats.scoring.domino import with_companions
from somnocam.signals.heart.oximetry import DOUBTFUL_ALONE
from somnocam.signals.scored_index import index_per_recording, index_per_sleep
from somnocam.signals.sleep.questionnaire import sleepiness_band
from somnocam.signals.spans import clip_span
from somnocam.storage.identity import json_digest

# The keys that an outdated summary may lack, by the path of their section.
_BREATHING = {"too_faint_s": 0.0}
_RESPIRATORY = {
    "rule": "estimated",
    "unscored_s": 0.0,
    "blind_s": 0.0,
    "expected_count": None,
    "events_per_hour_rem": None,
    "events_per_hour_nrem": None,
    "aasm": None,
    "model": None,
}
_SLEEP = dict.fromkeys(
    [
        "source",
        "definition",
        "recording_s",
        "rem_latency_s",
        "unscored_s",
        "stages_s",
        "whole_study",
        "bed_exits",
        "still_spells",
        "sadeh",
        "periodic_limb_movements_per_hour",
        "quality_parts",
        "phases_by",
    ]
)
_OXIMETRY = {
    "definition": EARLIER_ODI_DEFINITION,
    "denominator": None,
    "pulse_mean_bpm": None,
    "pulse_lowest_bpm": None,
    "pulse_highest_bpm": None,
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "": {
        "setup": None,
        "oximeter": None,
        "unaided": None,
        "questionnaire": None,
        "rows": {},
    },
    "recording": {"start_source": None, "frame_size": None},
    "breathing": _BREATHING,
    "unaided.breathing": _BREATHING,
    "respiratory": {"source": "video", **_RESPIRATORY},
    "unaided.respiratory": {"source": "video", **_RESPIRATORY},
    "posture": {"off_the_back_s": 0.0},
    "posture.bed": {"body": None},
    "sleep": _SLEEP,
    "snoring": {"by_sound_alone": 0, "out_of_step": 0, "loudness_db": None},
    "psg": {"unused_channels": []},
    "psg.belts": {"source": "psg", **_RESPIRATORY},
    "psg.heart": {"lf_hf_by_stage": None, "breathing_bpm": None},
    "scoring": {"rule": "as_scored"},
    "provenance.settings": {"start": None, "fps": None, "bed": None, "head": None},
}
# Up to version 0.2.0, a summary gave the basis of an index only in these words.
_BASIS_OF_DENOMINATOR: dict[str, TimeBasis] = {
    "usable sleep by the hypnogram": "sleep",
    "usable time not scored as wake": "likely_sleep",
    "usable time": "recording",
}
# Up to version 0.2.0, the report held the only copy of the stills.
_STILL = re.compile(r'<img src="data:image/png;base64,([\w+/=]+)" alt="The sleeper: ([^"]+)">')
_CAPTIONS = {
    "on the back": "supine",
    "left side": "left",
    "right side": "right",
    "on the front": "prone",
    "sitting": "sitting",
    "out of bed": "empty",
    "unknown": "unknown",
}


def is_outdated(summary: Mapping[str, Any]) -> bool:
    """Return whether a summary is as version 0.2.0 or an earlier one stored it."""
    return "identities" not in summary["provenance"]


def upgrade_summary(summary: dict[str, Any], scored: Sequence[Event], *, has_stills: bool) -> None:
    """Add the keys that an outdated summary lacks, in place."""
    if "scoring" not in summary:
        summary["scoring"] = _technicians_index(scored, summary["recording"]["duration_s"])
    for path, defaults in _DEFAULTS.items():
        section = _find_section(summary, path)
        if section is not None:
            for key, default in defaults.items():
                section.setdefault(key, deepcopy(default))
    if summary["psg"]:
        summary["psg"].setdefault("files", [summary["psg"]["file"]])
    _add_oximetry_keys(summary)
    sensor = _followed_sensor(summary)
    summary["breathing"].setdefault("sensor", sensor)
    if summary["unaided"]:
        summary["unaided"]["breathing"].setdefault("sensor", sensor)
    _add_domino_companions(summary["provenance"]["settings"])
    _add_unknown_identities(summary)
    if has_stills:
        summary["provenance"]["settings"]["stills"] = True


def add_newer_keys(summary: dict[str, Any]) -> None:
    """Add the keys that any release's summary may lack, in place."""
    summary.setdefault("in_view", None)
    answers = summary["questionnaire"]
    if answers and answers["epworth"] is not None:  # Earlier releases had milder bands.
        answers["sleepiness"] = sleepiness_band(answers["epworth"])
    if summary.get("scoring"):
        summary["scoring"].setdefault("scorer", "technician")
    _add_oximetry_keys(summary)
    for path in ("respiratory", "unaided.respiratory", "psg.belts"):
        section = _find_section(summary, path)
        if section is None:
            continue
        if "basis" not in section:
            section["basis"] = _BASIS_OF_DENOMINATOR[section["denominator"]]
        section.setdefault("listing_denominator_s", section["denominator_s"])
        section.setdefault("is_lower_bound", False)
        section.setdefault("apnea_or_hypopnea_count", 0)


def with_counting_signals(night: NightData) -> NightData:
    """Return a night that has the signals "Blind" and "Candidates", which early results lack.

    Those results had no blind time, and their index is a plain count. So each event that the main
    sensor found by itself becomes a candidate with a confidence of 1.
    """
    signals = dict(night.signals)
    length = len(signals["Usable"].values)
    if "Blind" not in signals:
        signals["Blind"] = Signal(np.zeros(length), RATE_HZ)
    if "Candidates" not in signals:
        confidences = np.zeros(length)
        for event in night.respiratory:
            middle = middle_sample(event)
            if 0 <= middle < length and not has_sign(event, DOUBTFUL_ALONE):
                confidences[middle] += 1
        signals["Candidates"] = Signal(confidences, RATE_HZ)
    return replace(night, signals=signals)


def stills_in_report(report: str) -> dict[str, Picture]:
    """Return the pictures of the sleeper in a report of version 0.2.0, by posture."""
    stills = {}
    for encoded, caption in _STILL.findall(report):
        png = np.frombuffer(base64.b64decode(encoded), np.uint8)
        picture = cv2.imdecode(png, cv2.IMREAD_GRAYSCALE)
        if picture is not None and caption in _CAPTIONS:
            stills[_CAPTIONS[caption]] = np.asarray(picture, np.uint8)
    return stills


def _add_oximetry_keys(summary: dict[str, Any]) -> None:
    for path in ("psg.oximetry", "oximeter"):
        section = _find_section(summary, path)
        if section is not None:
            section.update(_OXIMETRY | section)
    oximeter = summary["oximeter"]
    if oximeter:
        oximeter.setdefault("files", [oximeter["file"]])


def _find_section(summary: dict[str, Any], path: str) -> dict[str, Any] | None:
    """Return the section at a path such as "psg.belts", or None. The empty path is the whole."""
    keys = path.split(".") if path else []
    section: Any = summary
    for key in keys:
        section = section.get(key)
        if not section:
            return None
    return section


def _followed_sensor(summary: Mapping[str, Any]) -> Sensor:
    """Name the sensor of a result that does not. Airflow was followed wherever there was any."""
    if summary["respiratory"]["source"] == "video" or not summary["psg"]:
        return "camera"
    return "airflow" if "airflow" in summary["psg"]["channels"] else "effort"


def _technicians_index(scored: Sequence[Event], duration_s: float) -> ScoringSummary | None:
    """Return the index of a stored scoring within the night.

    A stage may run on past the night's ends, where the events are no longer listed.
    """
    within = [clip_span(span, 0, duration_s) for span in scored]
    return index_per_sleep(within) or index_per_recording(within, duration_s)


def _add_domino_companions(settings: dict[str, Any]) -> None:
    """Name the other files of a DOMINO export, which these versions read without naming them."""
    if "scoring" not in settings:
        return
    named = [settings["scoring"], *settings.get("more_scoring", ())]
    companions = with_companions(map(Path, named))[len(named) :]
    if companions:
        settings["more_scoring"] = [*named[1:], *map(str, companions)]


def _add_unknown_identities(summary: dict[str, Any]) -> None:
    """Give every input file the identity None, because these versions stored none."""
    provenance = summary["provenance"]
    sources = summary["recording"]["sources"]
    settings = provenance["settings"]
    provenance.pop("lab_inputs", None)
    provenance.setdefault("inputs", json_digest(sources))
    provenance["identities"] = [None] * len(sources)
    provenance["source_starts_s"] = [None] * len(sources)
    provenance["added"] = {}
    for name in ("psg", "scoring", "oximeter"):
        if name in settings:
            further_files = settings.get(f"more_{name}", ())
            provenance["added"][name] = [None] * (1 + len(further_files))
