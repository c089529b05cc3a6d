"""Tell what a channel measures by the parts of its name: its kind, its place and qualifiers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from somnocam.storage.lexicon import Lexicon

BREATHING_ROLES = "thorax", "abdomen", "airflow", "thermal", "mat"
AXIS_ROLES = "x", "y", "z"  # of an accelerometer
ROLES = (*BREATHING_ROLES, "spo2", "pulse", "ecg", "ppg", "eeg", *AXIS_ROLES)

_LEXICON = Lexicon(
    {
        # A channel with one of these words is about another channel, or measures something else.
        "other": "imp(ed(ance|anz)?)?|phase|lim(it(ation)?)?|stat(us)?|quality|reminder|alarm|off"
        "|ok|snor(e|ing)|leak|emg|eog|(et|tc)?co2|hf|hrv|rr|ptt|pwa|transit|temp|sweat|events?"
        "|index|amp(litude)?|pos(ition)?|leg|chin",
        "thorax": "tho(r(a(x|c(ic|ique)?)?)?)?|thr?x|che?st|ches|rib(cage)?|rc|brust|tor(ax|ace)"
        "|respc|vth",
        "abdomen": "ab(d(o(m(e|en|i|in|inal|inale)?)?|m)?)?|bauch|addome|belly|respa|vab",
        "effort": "effort|eff|rip|belts?|band|induct(ance|ive)?|gurt|sangle|x?sum(me)?",
        "breathing": "res(p(ir(ation|atory)?)?)?|breath(ing)?|atmung",
        "flow": "(air)?flow?|flw|fluss|flux|flujo|flusso|debit|newair|air|naf|[xc]flow|respn",
        "pressure": "pres(s(ure|ion)?)?|prs|druck|dr|[np]p?",
        "cannula": "can(n?ula)?|ptaf|npt|napr|pnasal",
        "nose": "nas(al|ale|e)?|nose",
        "thermal": "th?erm(al|ist[oe]re?|ocouple|istance|o)?|t[hc]?|oronasal|nasaloral|oral|mouth",
        "pap": "(c|bi)?pap|mask",
        "spo2": "s[pa]?[o0]2|pulseox|o?sat(uration)?|o2sat|sattigung|(blood)?oxygen(level)?",
        "ppg": "plet(h(y(smo(gram|graphy?)?)?)?)?|ppg|pulse?wave(form)?|pulswelle",
        "pulse": "pulse?(r(ate)?|frequenz)?|pouls|heartrate|herzfrequenz|hr|pr|bpm",
        "rate": "rate|freq(uency|uenz)?",
        "ecg": "e[ck]g|mlii|(lead)?ii",
        "eeg": "eeg",
        "electrode": "(f|c|fp|o|p|t|e)\\d|(f|c|fp|o|p)z",
        "mastoid": "[ma][12]",
        "mat": "bcg|ballisto(cardiogram)?|bed|mat(tress)?|piezo",
        "axis": "a?[xyz]",
        "second": "cal(ibrated)?|bb|fast|raw|avg|trend",
        "plain": r"\d+|dc|ac|ref|le|patient|sensor|signal|axis|acc(el(erometer)?)?|wv|i+|[lr]a?",
    }
)
# Judgement: the order in which sites are preferred. The empty one is a channel named only "EEG".
_EEG_SITES = "f3", "f4", "c4", "c3", "fpz", "", "fz", "cz"
_UNREFERENCED_RANK = 10  # This is added, so that any channel with a reference comes first.
# The ranks of airflow, below nasal pressure at 0. A thermistor is preferred to a CPAP's flow.
_UNNAMED_FLOW_RANK = 1
_PAP_FLOW_RANK = 2
_LAST_RANK = 9

_Meanings = set[str | None]
"""The keys in `_LEXICON` of a name's words, with None for a word that is not known."""


class RoleGuess(NamedTuple):
    """A channel's role, and its rank among the channels of that role, of which the lowest wins.

    The role is None if the channel shows breathing, but its name does not say where or how.
    """

    role: str | None
    rank: float = 0


def guess_roles(labels: Sequence[str]) -> dict[str, RoleGuess]:
    """Return a guess for each channel that might be of use."""
    guesses = {}
    for label in labels:
        guess = _guess_role(label)
        if guess:
            guesses[label] = guess
    # Beside O1, O2 is an electrode. Otherwise it may be oxygen.
    if not any("o1" in _words_of(label) for label in labels):
        for label in labels:
            if _words_of(label) == ["o2"]:
                guesses[label] = RoleGuess("spo2", _LAST_RANK)
    return guesses


def best_for_each_role(guesses: Mapping[str, RoleGuess], labels: Sequence[str]) -> dict[str, str]:
    """Return the channel for each role that has one. The EEG may be a difference of two."""
    found = {}
    for role in ROLES:
        candidates = [label for label, guess in guesses.items() if guess.role == role]
        if candidates:
            found[role] = min(candidates, key=lambda label: guesses[label].rank)
    has_good_airflow = "airflow" in found and guesses[found["airflow"]].rank < _PAP_FLOW_RANK
    if "thermal" in found and not has_good_airflow:
        found["airflow"] = found.pop("thermal")
    if "eeg" in found:
        found["eeg"] = _with_reference(found["eeg"], labels)
    # Each maker of PSG recorders mounts its accelerometer another way.
    is_psg = bool(found.keys() & {"thorax", "abdomen", "airflow"})
    has_every_axis = found.keys() >= set(AXIS_ROLES)
    if is_psg or not has_every_axis:
        found = {role: label for role, label in found.items() if role not in AXIS_ROLES}
    return found


def _guess_role(label: str) -> RoleGuess | None:
    parts = _LEXICON.parts(label)
    meanings = {part.meaning for part in parts}
    words = [part.word for part in parts]
    is_another_rate = "rate" in meanings and not meanings & {"pulse", "ecg"}
    if "other" in meanings or is_another_rate:
        return None
    guess = _guess_breathing(meanings, words) or _guess_other_role(meanings, words)
    if guess is None:
        return None
    # Words such as "raw", and unknown ones, lower a channel by less than a whole rank.
    doubtful_words = sum(part.meaning in (None, "second") for part in parts)
    return RoleGuess(guess.role, guess.rank + min(doubtful_words, 4) / 5)


def _guess_breathing(meanings: _Meanings, words: list[str]) -> RoleGuess | None:
    if meanings & {"ecg", "eeg", "spo2", "ppg", "pulse", "axis"}:
        return None
    has_flow = "flow" in meanings
    places = meanings & {"thorax", "abdomen"}
    if len(places) == 1 and not has_flow:
        return RoleGuess(places.pop())
    if "mat" in meanings and meanings <= {"mat", "pressure", "plain", "second"}:
        return RoleGuess("mat")
    if places or "effort" in meanings or "xflow" in words:  # XFlow is derived from the belts.
        return RoleGuess(None)
    is_more_than_initials = has_flow or "nose" in meanings or any(len(word) > 3 for word in words)
    if "thermal" in meanings and is_more_than_initials:
        return RoleGuess("thermal") if has_flow or None not in meanings else None
    if "pap" in meanings or "cflow" in words:
        return RoleGuess("airflow", _PAP_FLOW_RANK) if has_flow else None
    if meanings & {"cannula", "nose"} or (has_flow and "pressure" in meanings):
        return RoleGuess("airflow")
    if has_flow:
        return RoleGuess("airflow", _UNNAMED_FLOW_RANK)
    if "breathing" in meanings or words in (["pres"], ["pressure"]):
        return RoleGuess(None)
    return None


def _guess_other_role(meanings: _Meanings, words: list[str]) -> RoleGuess | None:
    for role in ("ppg", "pulse", "spo2"):  # "SpO2 Pulse" is the oximeter's pulse.
        if role in meanings:
            return RoleGuess(role)
    if "ecg" in meanings and "rate" in meanings:
        return RoleGuess("pulse")
    if "ecg" in meanings:
        is_second_lead = words[-1] in ("ecg", "ekg", "2") or words[-1].endswith("ii")
        return RoleGuess("ecg", 0 if is_second_lead else 1)
    if "axis" in meanings and meanings <= {"axis", "plain"}:
        axes = [word[-1] for word in words if word[-1] in AXIS_ROLES and len(word) < 3]
        return RoleGuess(axes[0])
    if meanings & {"eeg", "electrode"} and meanings <= {"eeg", "electrode", "mastoid", "plain"}:
        return _guess_eeg(words)
    return None


def _guess_eeg(words: list[str]) -> RoleGuess | None:
    """Rank a frontal or central site, bare or against a mastoid, or Fpz-Cz. Others give None."""
    electrodes = _electrodes_in(words)
    site = electrodes[0] if electrodes else ""
    references = electrodes[1:]
    is_usual = electrodes == ["fpz", "cz"] or all(name[0] in "ma" for name in references)
    if site not in _EEG_SITES or not is_usual or electrodes == ["fpz"]:
        return None
    rank = _EEG_SITES.index(site)
    if site and not references:
        rank += _UNREFERENCED_RANK
    return RoleGuess("eeg", rank)


def _with_reference(label: str, labels: Sequence[str]) -> str:
    """Return a bare electrode less the opposite mastoid, as "C3-M2", if that was recorded."""
    electrodes = _electrodes_in(_words_of(label))
    if len(electrodes) != 1 or electrodes[0][-1] not in "34":
        return label
    side = "2" if electrodes[0].endswith("3") else "1"
    for other in labels:
        is_plain = {part.meaning for part in _LEXICON.parts(other)} <= {"eeg", "mastoid", "plain"}
        if is_plain and _electrodes_in(_words_of(other)) in ([f"m{side}"], [f"a{side}"]):
            return f"{label}-{other}"
    return label


def _words_of(label: str) -> list[str]:
    return [part.word for part in _LEXICON.parts(label)]


def _electrodes_in(words: list[str]) -> list[str]:
    return [word for word in words if _LEXICON.parts(word)[0].meaning in ("electrode", "mastoid")]
