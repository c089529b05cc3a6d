"""A summary's lesser figures, as labelled lines of text."""

from collections.abc import Iterator
from typing import Any

from somnocam.report.wording import POSTURE_NAMES, figure, spoken

Facts = Iterator[tuple[str, str]]
_HIGHLIGHTS = "Asleep", "Snoring", "Video starts", "ODI", "Heart rate", "STOP-BANG", "Epworth"
_SOURCES = {
    "cole_kripke": "by movement",
    "scoring": "by the technician",
    "stager": "by the EEG",
    "hypnogram": "by the hypnogram",
    "heart_rate": "by heart rate",
    "breathing": "a rough estimate from breathing",
}
_RISKS = {"incomplete": "too few answers to tell the risk"}


def sections(summary: dict[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """Each is empty where the night has nothing for it."""
    sleep = summary["sleep"]
    return {
        "questionnaire": list(questionnaire(summary.get("questionnaire"))),
        "sleep": list(_sleep(sleep)) if sleep["total_sleep_s"] is not None else [],
        "quality": list(_quality(sleep)) if sleep.get("quality_parts") else [],
        "snoring": list(_snoring(summary["snoring"])) if summary["snoring"] else [],
        "psg": list(_psg(summary["psg"], summary["respiratory"])) if summary["psg"] else [],
    }


def highlights(summary: dict[str, Any]) -> list[tuple[str, str]]:
    return [fact for each in sections(summary).values() for fact in each if fact[0] in _HIGHLIGHTS]


def questionnaire(answers: dict[str, Any] | None) -> Facts:
    if answers and answers["risk"]:
        risk = _RISKS.get(answers["risk"], f"{answers['risk']} risk")
        unanswered = f", {answers['unanswered']} unanswered" * bool(answers["unanswered"])
        yield "STOP-BANG", f"{answers['stop_bang']} of 8{unanswered}: {risk}"
    if answers and answers["sleepiness"]:
        yield "Epworth", f"{answers['epworth']} of 24: {answers['sleepiness']} sleepiness"


def _sleep(sleep: dict[str, Any]) -> Facts:
    yield (
        "Asleep",
        f"{spoken(sleep['total_sleep_s'])}, {_SOURCES[sleep.get('source', 'cole_kripke')]}",
    )
    yield "Efficiency", figure(sleep["efficiency"], ".0%")
    if sleep["onset_latency_s"] is not None:
        yield "Time to fall asleep", spoken(sleep["onset_latency_s"])
        yield (
            "Awake after that",
            f"{spoken(sleep['waso_s'])} ({sleep['awakenings']} times)",
        )
    if sleep.get("bed_exits") is not None:
        yield "Times out of bed", str(sleep["bed_exits"])
    if sleep.get("sadeh"):
        yield "Asleep by Sadeh's rule", spoken(sleep["sadeh"]["total_sleep_s"])
        yield "Still, so likely non-REM", spoken(sum(s for _, s in sleep["still_spells"]))
        yield "Periodic limb movements", f"{sleep['periodic_limb_movements_per_hour']} an hour"


def _quality(sleep: dict[str, Any]) -> Facts:
    parts = sleep["quality_parts"]
    yield (
        "Score",
        "none without posture" if sleep["quality"] is None else f"{sleep['quality']:.0f} of 100",
    )
    yield "Non-REM (x 0.5)", f"{parts['non_rem']:.0f}%, {_SOURCES[sleep['phases_by']]}"
    yield "100 less the events (x 0.3)", str(parts["few_apneas"])
    yield "Main posture (x 0.2)", figure(parts["dominant_posture"], ".0f") + "%"


def _snoring(snoring: dict[str, Any]) -> Facts:
    yield "Snoring", f"{snoring['count']} snores, in {snoring['fraction']:.0%} of the night"
    if not snoring["count"]:
        return
    for name, share in snoring["fraction_by_posture"].items():
        if share is not None:
            yield POSTURE_NAMES[name], f"{share:.0%}"
    formants = ", ".join(figure(each, ".0f") for each in snoring["formants_hz"])
    yield "Pitch; formants", f"{figure(snoring['pitch_hz'], '.0f')}; {formants} Hz"


def _psg(psg: dict[str, Any], respiratory: dict[str, Any]) -> Facts:
    if respiratory["source"] == "video":
        how = "as given" if psg["confidence"] is None else f"confidence {psg['confidence']:.2f}"
        drift = f", drift {psg['drift_ppm']:g} ppm" * bool(psg["drift_ppm"])
        yield "Video starts", f"{psg['offset_s']:.1f} s into the PSG ({how}{drift})"
    yield "Channels", ", ".join(psg["channels"].values())
    if (stages := psg["hypnogram"]) and stages["source"] == "stager":
        yield "Stages", f"automatic, by a model that has seen only {stages['people']} people"
    if stages:
        rem, other = (figure(respiratory[f"events_per_hour_{n}"], ".1f") for n in ("rem", "nrem"))
        yield "Events an hour by stage", f"{rem} in REM, {other} in non-REM"
    if psg["belts"]:
        yield (
            "Events by the PSG's sensors",
            f"{figure(psg['belts']['events_per_hour'], '.1f')} an hour",
        )
    if oxygen := psg["oximetry"]:
        yield (
            "ODI",
            f"{figure(oxygen['odi_3'], '.1f')} at 3%, {figure(oxygen['odi_4'], '.1f')} at 4%",
        )
        yield (
            "SpO2",
            f"mean {oxygen['mean']:.0f}%, lowest {oxygen['lowest']:.0f}%, under 90% for "
            f"{spoken(oxygen['under_90_s'])}; ApEn {figure(oxygen['approximate_entropy'])}",
        )
    if heart := psg["heart"]:
        yield from _heart(heart)
    if psg["cheyne_stokes"] and psg["cheyne_stokes"]["runs"]:
        yield "Waxing and waning (Cheyne-Stokes)", spoken(psg["cheyne_stokes"]["time_s"])


def _heart(heart: dict[str, Any]) -> Facts:
    balance = f"; LF/HF {heart['lf_hf']}" if heart["lf_hf"] else ""
    yield "Heart rate", f"{heart['rate_bpm']:.0f} a minute{balance}"
    if heart["derived_breathing_bpm"]:
        yield "Breathing by the ECG", f"{heart['derived_breathing_bpm']:.0f} a minute"
    if shares := heart["coupling"]:
        yield (
            "Cardiopulmonary coupling",
            f"stable {shares['high']:.0%}, unstable {shares['low']:.0%}",
        )
    if heart["pulse_arrival_s"]:
        yield "Pulse arrival time", f"{1000 * heart['pulse_arrival_s']:.0f} ms"
