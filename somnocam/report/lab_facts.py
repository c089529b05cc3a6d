"""Put the figures of a PSG, a hypnogram or an oximeter into lines of text, in a lab's terms."""

from somnocam.core.schema.summary import (
    HeartSummary,
    OximeterSummary,
    OximetrySummary,
    PsgSummary,
    RespiratorySummary,
    StagedSleep,
)
from somnocam.core.words import format_duration, format_names, format_number
from somnocam.report.wording import Fact, Facts
from somnocam.verdict.evidence import per_hour_of
from somnocam.verdict.wording import RULE_NAMES

STATE_NAMES = {"wake": "wake", "rem": "REM", "non_rem": "non-REM"}
_NOT_WEIGHED = {
    "another": "not weighed, because its file is dated to another night",
    "unknown": "not weighed, because nothing ties its file to this night",
}
_DERIVED_FROM = {"qrs": "QRS size", "rsa": "beat intervals", "ppg": "the PPG"}


def index_name(respiratory: RespiratorySummary) -> str:
    """Only an index by an AASM rule is an AHI, and without a hypnogram it is an REI."""
    if not respiratory["aasm"]:
        return "Events"
    return "AHI" if per_hour_of(respiratory) == "sleep" else "REI"


def rule_name(respiratory: RespiratorySummary) -> str:
    return RULE_NAMES[aasm["hypopnea_rule"]] if (aasm := respiratory["aasm"]) else "estimated"


def staged_facts(sleep: StagedSleep, source: str) -> Facts:
    asleep_s, stages_s = sleep["total_sleep_s"] or 0, sleep["stages_s"]
    yield Fact("Total sleep time", f"{_minutes(asleep_s)}, {source}", is_key=True)
    unscored = f", of which {_minutes(sleep['unscored_s'])} unscored" * bool(sleep["unscored_s"])
    yield Fact("Total recording time", _minutes(sleep["recording_s"]) + unscored)
    yield Fact("Sleep efficiency", format_number(sleep["efficiency"], ".1%"))
    yield Fact("Sleep latency", _minutes(sleep["onset_latency_s"]))
    yield Fact("REM latency", _minutes(sleep["rem_latency_s"]))
    yield Fact("WASO", _minutes(sleep["waso_s"]))
    if asleep_s:
        yield Fact("Awakenings", str(sleep["awakenings"]))
        shares = (f"{name} {stages_s[name] / asleep_s:.0%}" for name in stages_s if name != "W")
        yield Fact("Stages", ", ".join(shares))


def psg_facts(psg: PsgSummary, respiratory: RespiratorySummary) -> Facts:
    if respiratory["source"] == "video":
        how = "as given" if psg["confidence"] is None else f"confidence {psg['confidence']:.2f}"
        drift = f", drift {psg['drift_ppm']:g} ppm" * bool(psg["drift_ppm"])
        place = f"{psg['offset_s']:.1f} s into the PSG ({how}{drift})"
        yield Fact("Video starts", place, is_key=True)
    if len(files := psg["files"]) > 1:
        yield Fact("Joined", f"{len(files)} files, by their start times", is_key=True)
    roles = ", ".join(f"{role}={label}" for role, label in psg["channels"].items())
    yield Fact("Channels", roles, is_key=True)
    if unused := psg["unused_channels"]:
        yield Fact("Channels not used", format_names(unused, 20), is_key=True)
    if (stages := psg["hypnogram"]) and stages["source"] == "stager":
        yield Fact("Stages", f"automatic, by a model that has seen only {stages['people']} people")
    if stages:
        rates = respiratory["events_per_hour_rem"], respiratory["events_per_hour_nrem"]
        rem, other = (format_number(rate, ".1f") for rate in rates)
        yield Fact("Events an hour by stage", f"{rem} in REM, {other} in non-REM")
    own = psg["belts"] or respiratory
    if aasm := own["aasm"]:
        three, four = (
            format_number(aasm[key], ".1f") for key in ("events_per_hour_3", "events_per_hour_4")
        )
        needs = "3% or arousal" if aasm["has_arousals"] else "3%, with no arousals scored"
        both = f"{three} by 1A ({needs}), {four} by 1B (4%), per hour of {per_hour_of(own)}"
        yield Fact(f"{index_name(own)} by each rule", both, is_key=True)
    elif psg["belts"]:
        rate = f"{format_number(own['events_per_hour'], '.1f')} an hour of {per_hour_of(own)}, estimated"
        yield Fact("Events by the PSG's sensors", rate)
    if psg["oximetry"]:
        yield from _oximetry(psg["oximetry"])
    if heart := psg["heart"]:
        yield from _heart(heart)
    if psg["cheyne_stokes"] and psg["cheyne_stokes"]["runs"]:
        yield Fact(
            "Waxing and waning (Cheyne-Stokes)", format_duration(psg["cheyne_stokes"]["time_s"])
        )


def oximeter_facts(oximeter: OximeterSummary) -> Facts:
    if oximeter["night"] != "this":
        yield Fact("Oximeter", _NOT_WEIGHED[oximeter["night"]], is_key=True)
        return
    if not oximeter["matched"]:
        clock = "was not matched to the breathing"
    elif (error_s := oximeter["clock_error_s"]) is None:
        clock = "was set by the breathing"
    elif error_s:
        clock = f"was {format_duration(abs(error_s))} {'ahead' if error_s > 0 else 'behind'} and is corrected"
    else:
        clock = "agrees with the breathing"
    yield Fact(
        "Oximeter",
        f"{format_duration(oximeter['valid_s'])} of readings, with a clock that {clock}",
        is_key=True,
    )
    yield from _oximetry(oximeter)


def _oximetry(oxygen: OximetrySummary) -> Facts:
    three, four = format_number(oxygen["odi_3"], ".1f"), format_number(oxygen["odi_4"], ".1f")
    over = f", per hour of {oxygen['denominator']}" if oxygen["denominator"] else ""
    yield Fact("Falls in oxygen an hour (ODI)", f"{three} at 3%, {four} at 4%{over}", is_key=True)
    yield Fact(
        "Oxygen level (SpO2)",
        f"mean {oxygen['mean']:.0f}%, lowest {oxygen['lowest']:.0f}%, under 90% for "
        f"{format_duration(oxygen['under_90_s'])}",
    )
    yield Fact("Its irregularity (ApEn)", format_number(oxygen["approximate_entropy"]))


def _heart(heart: HeartSummary) -> Facts:
    balance = f"; LF/HF {heart['lf_hf']}" if heart["lf_hf"] else ""
    yield Fact("Heart rate", f"{heart['rate_bpm']:.0f} a minute{balance}", is_key=True)
    if by_stage := heart["lf_hf_by_stage"]:
        ratios = (
            f"{format_number(by_stage[state])} in {name}" for state, name in STATE_NAMES.items()
        )
        yield Fact("LF/HF by stage", ", ".join(ratios))
    if heart["derived_breathing_bpm"]:
        rates = heart["breathing_bpm"] or {}
        each = ", ".join(
            f"{name} {rates[key]:.0f}" for key, name in _DERIVED_FROM.items() if rates.get(key)
        )
        rate = f"{heart['derived_breathing_bpm']:.0f} a minute" + f" (by {each})" * bool(each)
        yield Fact("Breathing from the heartbeat", rate)
    if shares := heart["coupling"]:
        stability = f"stable {shares['high']:.0%}, unstable {shares['low']:.0%}"
        yield Fact("Cardiopulmonary coupling", stability)
    if heart["pulse_arrival_s"]:
        yield Fact("Pulse arrival time", f"{1000 * heart['pulse_arrival_s']:.0f} ms")


def _minutes(duration_s: float | None) -> str:
    return "none" if duration_s is None else f"{duration_s / 60:.1f} min"
