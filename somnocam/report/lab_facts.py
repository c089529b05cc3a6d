"""Put the figures of a PSG, a hypnogram or an oximeter into lines of text, in a lab's terms."""

from somnocam.core.schema.breathing import AasmSummary, RespiratorySummary
from somnocam.core.schema.psg import (
    CheyneStokesSummary,
    HeartSummary,
    OximeterSummary,
    OximetrySummary,
    PsgSummary,
)
from somnocam.core.schema.summary import Summary
from somnocam.core.words import format_duration, format_names, format_number
from somnocam.report.wording import Fact, Facts
from somnocam.signals.heart.oximetry import is_oximeter
from somnocam.verdict.grading import per_hour_of
from somnocam.verdict.wording import RULE_NAMES

STATE_NAMES = {"wake": "wake", "rem": "REM", "non_rem": "non-REM"}
_NOT_WEIGHED = {
    "another": "not weighed, because its file is dated to another night",
    "unknown": "not weighed, because nothing ties its file to this night",
}
_DERIVED_FROM = {"qrs": "QRS size", "rsa": "beat intervals", "ppg": "the PPG"}


def index_name(respiratory: RespiratorySummary) -> str:
    """Return "AHI", "REI" or "Events", as the label of an index.

    Only an index by an AASM rule is an AHI, and without a hypnogram it is an REI.
    """
    if not respiratory["aasm"]:
        return "Events"
    return "AHI" if respiratory["basis"] == "sleep" else "REI"


def rule_name(respiratory: RespiratorySummary) -> str:
    """Return the hypopnea rule of an index in words, or "estimated"."""
    aasm = respiratory["aasm"]
    return RULE_NAMES[aasm["hypopnea_rule"]] if aasm else "estimated"


def psg_facts(psg: PsgSummary, respiratory: RespiratorySummary) -> Facts:
    """Yield a PSG's sync, channels, indices, oximetry and heart measures.

    `respiratory` is of the night's main sensor, which is the video if there is one.
    """
    if respiratory["source"] != "video" and psg["oximetry"] and is_oximeter(psg["channels"]):
        yield from _oximeter_alone_facts(psg, psg["oximetry"])
        return
    if respiratory["source"] == "video":
        yield Fact("Video starts", _describe_sync(psg), is_key=True)
    yield from _channel_facts(psg)
    sensors = psg["belts"] or respiratory
    if sensors["aasm"]:
        text = f"{_describe_both_rules(sensors['aasm'])}, per hour of {per_hour_of(sensors)}"
        yield Fact(f"{index_name(sensors)} by each rule", text, is_key=True)
    elif psg["belts"]:
        rate = format_number(sensors["events_per_hour"], ".1f")
        text = f"{rate} an hour of {per_hour_of(sensors)}, estimated"
        yield Fact("Events by the PSG's sensors", text)
    if psg["oximetry"]:
        yield from _oximetry_facts(psg["oximetry"])
        yield _entropy_fact(psg["oximetry"])
    if psg["heart"]:
        yield from _heart_facts(psg["heart"])
    cheyne_stokes = psg["cheyne_stokes"]
    if cheyne_stokes and cheyne_stokes["runs"]:
        yield _cheyne_stokes_fact(cheyne_stokes)


def technical_facts(summary: Summary) -> Facts:
    """Yield a study's sync and channels, and the automatic measures that no table of it has."""
    psg = summary["psg"]
    respiratory = summary["respiratory"]
    if summary["oximeter"]:
        yield next(oximeter_facts(summary["oximeter"]))
    if respiratory["basis"] == "sleep" and not summary["scoring"] and not respiratory["aasm"]:
        in_rem = format_number(respiratory["events_per_hour_rem"], ".1f")
        in_non_rem = format_number(respiratory["events_per_hour_nrem"], ".1f")
        yield Fact("Estimated events an hour", f"{in_rem} in REM, {in_non_rem} in non-REM")
    if psg is None:
        return
    sensors = psg["belts"] or respiratory
    if sensors["aasm"] and not summary["scoring"]:
        yield Fact(f"{index_name(sensors)} by each rule", _describe_both_rules(sensors["aasm"]))
    if psg["hypnogram"] and psg["hypnogram"]["source"] == "stager":
        people = psg["hypnogram"]["people"]
        yield Fact("Stages", f"automatic, by a model that has seen only {people} people")
    if psg["cheyne_stokes"]:
        yield _cheyne_stokes_fact(psg["cheyne_stokes"])
    if psg["oximetry"]:
        yield _entropy_fact(psg["oximetry"])
    if psg["heart"]:
        yield from _heart_facts(psg["heart"])
    if respiratory["source"] == "video":
        yield Fact("Video starts", _describe_sync(psg))
    yield from _channel_facts(psg)


def oximeter_facts(oximeter: OximeterSummary) -> Facts:
    """Yield a home oximeter's figures, or the reason why its file is not weighed."""
    if oximeter["night"] != "this":
        yield Fact("Oximeter", _NOT_WEIGHED[oximeter["night"]], is_key=True)
        return
    readings = f"{format_duration(oximeter['valid_s'])} of readings"
    if len(oximeter["files"]) > 1:
        readings += f" in {len(oximeter['files'])} files"
    clock = _describe_oximeter_clock(oximeter)
    yield Fact("Oximeter", f"{readings}, with a clock that {clock}", is_key=True)
    yield from _oximetry_facts(oximeter)
    yield _entropy_fact(oximeter)


def _oximeter_alone_facts(psg: PsgSummary, oxygen: OximetrySummary) -> Facts:
    """Yield the figures of a night that has only an oximeter. All are key, as it has no others."""
    readings = f"{format_duration(oxygen['valid_s'])} of {format_duration(psg['duration_s'])}"
    if len(psg["files"]) > 1:
        readings += f", joined from {len(psg['files'])} files"
    yield Fact("Time with readings", readings, is_key=True)
    for fact in _oximetry_facts(oxygen):
        yield fact._replace(is_key=True)


def _describe_sync(psg: PsgSummary) -> str:
    details = "as given" if psg["confidence"] is None else f"confidence {psg['confidence']:.2f}"
    if psg["drift_ppm"]:
        details += f", drift {psg['drift_ppm']:g} ppm"
    return f"{psg['offset_s']:.1f} s into the PSG ({details})"


def _channel_facts(psg: PsgSummary) -> Facts:
    if len(psg["files"]) > 1:
        yield Fact("Joined", f"{len(psg['files'])} files, by their start times", is_key=True)
    roles = ", ".join(f"{role}={label}" for role, label in psg["channels"].items())
    yield Fact("Channels", roles, is_key=True)
    if psg["unused_channels"]:
        yield Fact("Channels not used", format_names(psg["unused_channels"], 20), is_key=True)


def _cheyne_stokes_fact(found: CheyneStokesSummary) -> Fact:
    text = format_duration(found["time_s"]) if found["runs"] else "none found"
    return Fact("Waxing and waning (Cheyne-Stokes)", text)


def _describe_both_rules(aasm: AasmSummary) -> str:
    by_1a = format_number(aasm["events_per_hour_3"], ".1f")
    by_1b = format_number(aasm["events_per_hour_4"], ".1f")
    criterion = "3% or arousal" if aasm["has_arousals"] else "3%, with no arousals scored"
    return f"{by_1a} by 1A ({criterion}), {by_1b} by 1B (4%)"


def _describe_oximeter_clock(oximeter: OximeterSummary) -> str:
    """Return the words that follow "a clock that"."""
    error_s = oximeter["clock_error_s"]
    if not oximeter["matched"]:
        return "was not matched to the breathing"
    if error_s is None:
        return "was set by the breathing"
    if error_s == 0:
        return "agrees with the breathing"
    direction = "ahead" if error_s > 0 else "behind"
    return f"was {format_duration(abs(error_s))} {direction} and is corrected"


def odi_facts(oxygen: OximetrySummary) -> Facts:
    """Yield the oxygen desaturation index by both sizes of fall, and its definition."""
    odi_3 = format_number(oxygen["odi_3"], ".1f")
    odi_4 = format_number(oxygen["odi_4"], ".1f")
    falls = f"{odi_3} at 3%, {odi_4} at 4%"
    if oxygen["denominator"]:
        falls += f", per hour of {oxygen['denominator']}"
    yield Fact("Falls in oxygen an hour (ODI)", falls, is_key=True)
    yield Fact("Definition of a fall", oxygen["definition"])


def _oximetry_facts(oxygen: OximetrySummary) -> Facts:
    yield from odi_facts(oxygen)
    yield Fact(
        "Oxygen level (SpO2)",
        f"mean {oxygen['mean']:.0f}%, lowest {oxygen['lowest']:.0f}%, under 90% for "
        f"{format_duration(oxygen['under_90_s'])}",
    )
    if oxygen["pulse_mean_bpm"] is not None:
        yield Fact(
            "Pulse",
            f"mean {oxygen['pulse_mean_bpm']:.0f} a minute, lowest "
            f"{oxygen['pulse_lowest_bpm']:.0f}, highest {oxygen['pulse_highest_bpm']:.0f}",
        )


def _entropy_fact(oxygen: OximetrySummary) -> Fact:
    return Fact("Irregularity of SpO2 (ApEn)", format_number(oxygen["approximate_entropy"]))


def _heart_facts(heart: HeartSummary) -> Facts:
    rate = f"{heart['rate_bpm']:.0f} a minute"
    if heart["lf_hf"]:
        rate += f"; LF/HF {heart['lf_hf']}"
    yield Fact("Heart rate", rate, is_key=True)
    by_stage = heart["lf_hf_by_stage"]
    if by_stage:
        ratios = [f"{format_number(by_stage[key])} in {name}" for key, name in STATE_NAMES.items()]
        yield Fact("LF/HF by stage", ", ".join(ratios))
    if heart["derived_breathing_bpm"]:
        yield Fact("Breathing from the heartbeat", _describe_derived_breathing(heart))
    coupling = heart["coupling"]
    if coupling:
        stability = f"stable {coupling['high']:.0%}, unstable {coupling['low']:.0%}"
        yield Fact("Cardiopulmonary coupling", stability)
    if heart["pulse_arrival_s"]:
        yield Fact("Pulse arrival time", f"{1000 * heart['pulse_arrival_s']:.0f} ms")


def _describe_derived_breathing(heart: HeartSummary) -> str:
    text = f"{heart['derived_breathing_bpm']:.0f} a minute"
    rates = heart["breathing_bpm"] or {}
    methods = [f"{name} {rates[key]:.0f}" for key, name in _DERIVED_FROM.items() if rates.get(key)]
    if methods:
        text += f" (by {', '.join(methods)})"
    return text


def format_minutes(duration_s: float | None) -> str:
    """Return a time as a lab gives it, such as "350.5 min", or "none"."""
    return "none" if duration_s is None else f"{duration_s / 60:.1f} min"
