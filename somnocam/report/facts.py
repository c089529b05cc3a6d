"""Put the figures of a summary into labelled lines of text."""

from somnocam.core.schema.summary import (
    PostureSummary,
    Questionnaire,
    SleepSummary,
    SnoringSummary,
    Summary,
)
from somnocam.core.words import format_duration, format_number, format_percent, format_unused_files
from somnocam.report.lab_facts import (
    format_minutes,
    index_name,
    oximeter_facts,
    psg_facts,
    rule_name,
)
from somnocam.report.wording import POSTURE_NAMES, Fact, Facts, describe_positional
from somnocam.results.sleepers import follows_nobody
from somnocam.verdict.evidence import Source
from somnocam.verdict.grading import is_oximeter_alone, main_source, per_hour_of, stored_evidence
from somnocam.verdict.weighing import Verdict, weigh_evidence

_SLEEP_SOURCES = {
    "cole_kripke": "judged by movement",
    "estimate": "judged by movement and breathing",
    "scoring": "by the technician",
    "stager": "by the EEG",
    "hypnogram": "by the hypnogram",
    "heart_rate": "judged by heart rate",
    "breathing": "a rough estimate from breathing",
}
_RISKS = {"incomplete": "too few answers to tell the risk"}
_NO_SNORES = "None was counted. Faint snoring can be missed, so this does not rule it out."
_OUT_OF_STEP = (
    "They were out of step with the breathing in the picture, so they may be someone else's. "
    "If you slept alone, they may still be yours."
)
_BY_SOUND_ALONE = "They could not be checked against the breathing, so some may be someone else's."


def fact_sections(summary: Summary) -> dict[str, list[Fact]]:
    """Return the lines of each section of a report. It has none if the night has nothing for it."""
    snoring = summary["snoring"]
    psg = summary["psg"]
    oximeter = summary["oximeter"]
    return {
        "questionnaire": list(questionnaire_facts(summary["questionnaire"])),
        "sleep": [*_sleep_facts(summary["sleep"]), *_stated_wake_facts(summary)],
        "quality": list(_quality_facts(summary["sleep"])) if _shows_quality(summary) else [],
        "snoring": list(_snoring_facts(snoring)) if snoring else [],
        "psg": list(psg_facts(psg, summary["respiratory"])) if psg else [],
        "oximeter": list(oximeter_facts(oximeter)) if oximeter else [],
    }


def overview_rows(summary: Summary, verdict: Verdict) -> list[tuple[str, str]]:
    """Return labels and texts: each source's index, and then the main automatic figures."""
    facts = list(_main_facts(summary))
    for section in fact_sections(summary).values():
        facts += [fact for fact in section if fact.is_key]
    rows = list(verdict.figures)
    if verdict.follows:
        rows.append(("Verdict", verdict.follows))
    rows += [("Reviews", note) for note in verdict.notes]
    rows += [(fact.label, fact.text) for fact in facts]
    return rows


def video_facts(summary: Summary) -> Facts:
    """Yield what a camera adds to a lab's study besides its index: posture, movement and sound."""
    rate_bpm = summary["breathing"]["rate_bpm"]
    if rate_bpm:
        yield Fact("Breathing rate", f"{rate_bpm:.0f} a minute")
    if summary["posture"]:
        yield _time_in_postures(summary["posture"])
        yield Fact("Turns", str(summary["posture"]["turns"]))
        rates = summary["posture"]["events_per_hour"]
        if not summary["scoring"]:
            supine = format_number(rates["supine"], ".1f")
            other = format_number(rates["non_supine"], ".1f")
            yield Fact("Its events an hour by position", f"{supine} supine, {other} non-supine")
    sleep = summary["sleep"]
    if sleep["bed_exits"] is not None:
        yield Fact("Times out of bed", str(sleep["bed_exits"]))
    if sleep["periodic_limb_movements_per_hour"] is not None:
        text = f"{sleep['periodic_limb_movements_per_hour']} an hour"
        yield Fact("Periodic limb movements seen", text)
    if summary["snoring"]:
        yield from _snoring_facts(summary["snoring"])
    yield from _stated_wake_facts(summary)


def questionnaire_facts(answers: Questionnaire | None) -> Facts:
    """Yield a line for STOP-BANG and one for Epworth, where each was answered."""
    if not answers:
        return
    if answers["risk"]:
        total = f"{answers['stop_bang']} of 8"
        if answers["unanswered"]:
            total += f", {answers['unanswered']} unanswered"
        risk = _RISKS.get(answers["risk"], f"{answers['risk']} risk")
        yield Fact("Risk questions (STOP-BANG)", f"{total}: {risk}", is_key=True)
    if answers["sleepiness"]:
        text = f"{answers['epworth']} of 24: {answers['sleepiness']} sleepiness"
        yield Fact("Sleepiness (Epworth)", text, is_key=True)


def _main_facts(summary: Summary) -> Facts:
    recording = summary["recording"]
    if is_oximeter_alone(summary):
        return
    if follows_nobody(summary):
        yield Fact("Length", format_duration(recording["duration_s"]))
        return
    usable = format_duration(recording["usable_s"])
    yield Fact("Usable time", f"{usable} of {format_duration(recording['duration_s'])}")
    rate_bpm = summary["breathing"]["rate_bpm"]
    yield Fact("Breathing rate", f"{rate_bpm:.0f} a minute" if rate_bpm else "none seen")
    if not summary["scoring"]:  # Beside a scored index, the verdict lists the automatic ones.
        yield from _index_facts(summary)
    if summary["posture"]:
        yield from _posture_facts(summary["posture"])
    unused_files = recording.get("passed_over")
    if unused_files:
        yield Fact("Files not used", format_unused_files(unused_files))


def _index_facts(summary: Summary) -> Facts:
    respiratory = summary["respiratory"]
    severity = summary["osa"]["severity"]
    if not severity or not respiratory["events_per_hour_range"]:
        return
    low, high = respiratory["events_per_hour_range"]
    counted = f"{format_duration(respiratory['denominator_s'])} of {per_hour_of(respiratory)}"
    how_sure = f"A sleep lab would probably count between {low:.0f} and {high:.0f}."
    if respiratory["is_lower_bound"]:
        how_sure = "Breathing was faint, so the true figure may be much higher."
    yield Fact(
        index_name(respiratory),
        f"{respiratory['events_per_hour']} an hour (automatic) in {counted}, "
        f"{rule_name(respiratory)}. {how_sure}",
    )
    chances = ", ".join(f"{band} {format_percent(chance)}" for band, chance in severity.items())
    yield Fact("Chance of each severity", f"{chances} (automatic)")


def _time_in_postures(posture: PostureSummary) -> Fact:
    shares = posture["fractions"]
    seen = []
    for name in sorted(shares, key=lambda name: -shares[name]):
        if shares[name] >= 0.005:  # Any less would be printed as 0%.
            seen.append(f"{POSTURE_NAMES[name].lower()} {shares[name]:.0%}")
    return Fact("Posture", ", ".join(seen))


def _posture_facts(posture: PostureSummary) -> Facts:
    yield _time_in_postures(posture)
    if posture["positional"]:
        heading, _ = describe_positional(posture, has_index=True)
        yield Fact("Posture and events", heading)


def _sleep_facts(sleep: SleepSummary) -> Facts:
    source = _SLEEP_SOURCES[sleep["source"] or "estimate"]
    if sleep["whole_study"]:
        asleep = format_minutes(sleep["whole_study"]["total_sleep_s"] or 0)
        yield Fact("Total sleep time", f"{asleep}, {source}, in the whole study", is_key=True)
    elif sleep["definition"] == "aasm":
        asleep = format_minutes(sleep["total_sleep_s"] or 0)
        yield Fact("Total sleep time", f"{asleep}, {source}", is_key=True)
    else:
        yield from _sleep_by_movement_facts(sleep, source)
    if sleep["bed_exits"] is not None:
        yield Fact("Times out of bed", str(sleep["bed_exits"]))
    sadeh = sleep["sadeh"]
    if sadeh and sadeh["total_sleep_s"] is not None:
        still_s = sum(length_s for _, length_s in sleep["still_spells"] or ())
        limb_rate = sleep["periodic_limb_movements_per_hour"]
        yield Fact("Asleep by a second method (Sadeh)", format_duration(sadeh["total_sleep_s"]))
        yield Fact("Lying very still (probably not REM)", format_duration(still_s))
        yield Fact("Periodic limb movements", f"{limb_rate} an hour")


def _stated_wake_facts(summary: Summary) -> Facts:
    """Yield the times at which the user said that they were awake, and what became of them."""
    spans_s = summary["recording"].get("stated_wake_s")
    if not spans_s:
        return
    stated = ", ".join(summary["provenance"]["settings"]["awake"])
    covered = format_duration(sum(end_s - onset_s for onset_s, end_s in spans_s))
    effect = "which is left out of the events an hour"
    if summary["respiratory"]["basis"] == "sleep":
        effect = "but the hypnogram decides wherever it gives a stage"
    text = f"From {stated}. That is {covered} of the recording, {effect}."
    yield Fact("You said you were awake", text, is_key=True)


def _sleep_by_movement_facts(sleep: SleepSummary, source: str) -> Facts:
    """Yield the sleep measures in everyday words. They are not the AASM's, so avoid its names."""
    if sleep["total_sleep_s"] is None:
        return
    yield Fact("Asleep", f"{format_duration(sleep['total_sleep_s'])}, {source}", is_key=True)
    yield Fact("Share of the night asleep", format_number(sleep["efficiency"], ".0%"))
    if sleep["onset_latency_s"] is not None and sleep["waso_s"] is not None:
        yield Fact("Time to settle", format_duration(sleep["onset_latency_s"]))
        how_often = "once" if sleep["awakenings"] == 1 else f"{sleep['awakenings']} times"
        awake = f"{format_duration(sleep['waso_s'])}, after waking {how_often}"
        yield Fact("Awake in between", awake)


def _shows_quality(summary: Summary) -> bool:
    """Return whether the report gives the quality score.

    The score is made for a bed sensor. From a camera, or beside apnea, it would reassure.
    """
    is_grave = weigh_evidence(stored_evidence(summary)).tone == "concern"
    return main_source(summary) != Source.VIDEO and not is_grave


def _quality_facts(sleep: SleepSummary) -> Facts:
    parts = sleep["quality_parts"]
    phases_by = sleep["phases_by"]
    if not parts or not phases_by:
        return
    score = sleep["quality"]
    yield Fact("Score", "none, as posture is unknown" if score is None else f"{score:.0f} of 100")
    yield Fact(
        "Quiet sleep",
        f"{parts['non_rem']:.0f} points out of 100. Each percent of sleep that was not REM "
        f"({_SLEEP_SOURCES[phases_by]}) earns one point. This is 50% of the score.",
    )
    yield Fact(
        "Breathing",
        f"{parts['few_apneas']} points out of 100. Each event costs one point. This is 30% of the "
        "score.",
    )
    if parts["dominant_posture"] is not None:
        yield Fact(
            "Posture",
            f"{parts['dominant_posture']:.0f} points out of 100. Each percent of sleep in your "
            "main posture earns one point. This is 20% of the score.",
        )


def _snoring_facts(snoring: SnoringSummary) -> Facts:
    amount = f"{snoring['count']} snores, during {snoring['fraction']:.0%} of the night"
    yield Fact("Snoring", amount if snoring["count"] else _NO_SNORES, is_key=True)
    if snoring["out_of_step"]:
        yield Fact("Snores left out", f"{snoring['out_of_step']}. {_OUT_OF_STEP}", is_key=True)
    if not snoring["count"]:
        return
    unchecked = snoring["by_sound_alone"]
    if unchecked:
        yield Fact("Snores counted by sound alone", f"{unchecked}. {_BY_SOUND_ALONE}")
    for name, share in snoring["fraction_by_posture"].items():
        if share is not None:
            yield Fact(POSTURE_NAMES[name], f"snoring for {share:.0%} of the time")
    yield from _snore_sound_facts(snoring)


def _snore_sound_facts(snoring: SnoringSummary) -> Facts:
    """Yield the loudness, pitch and resonances of the snores, as far as they were measured."""
    if snoring["loudness_db"] is not None:
        text = f"{snoring['loudness_db']} dB above the room's background"
        yield Fact("Loudness of a typical snore", text, is_key=True)
    if snoring["pitch_hz"] is not None:
        yield Fact("Pitch of the snores", f"{snoring['pitch_hz']} Hz")
    formants = [str(each) for each in snoring["formants_hz"] if each is not None]
    if formants:
        yield Fact("Their resonances (formants)", f"{', '.join(formants)} Hz")
