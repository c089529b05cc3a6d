"""Tell what a channel measures by the parts of its name: its kind, its place and qualifiers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from somnocam.storage.lexicon import Lexicon

BREATHING_ROLES = "thorax", "abdomen", "airflow", "thermal", "mat"
ROLES = (*BREATHING_ROLES, "spo2", "pulse", "ecg", "ppg", "eeg", *"xyz")

_LEXICON = Lexicon(
    {
        # A channel with one of these words is about another channel, or measures something else.
        "other": "imp(ed(ance|anz)?)?|phase|limit(ation)?|stat(us)?|quality|reminder|alarm|off|ok"
        "|snor(e|ing)|leak|emg|eog|(et|tc)?co2|hf|hrv|rr|ptt|pwa|transit|temp|sweat|events?|index"
        "|amp(litude)?|pos(ition)?|leg|chin",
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
_EEG_SITES = "f3", "f4", "c4", "c3", "fpz", "", "fz", "cz"


class Guess(NamedTuple):
    """A channel's role, and its rank among the channels of that role, of which the lowest wins.

    The role is None if the channel shows breathing, but its name does not say where or how.
    """

    role: str | None
    rank: float = 0


def guess_roles(labels: Sequence[str]) -> dict[str, Guess]:
    """Return a guess for each channel that might be of use."""
    guesses = {label: guess for label in labels if (guess := _guess(label))}
    names = {label: [part.word for part in _LEXICON.parts(label)] for label in labels}
    if not any("o1" in words for words in names.values()):  # or else O2 is an electrode too
        guesses |= {label: Guess("spo2", 9) for label in labels if names[label] == ["o2"]}
    return guesses


def best_for_each_role(guesses: Mapping[str, Guess], labels: Sequence[str]) -> dict[str, str]:
    ranked = sorted(guesses, key=lambda label: guesses[label].rank)
    found = {
        role: label
        for role in ROLES
        if (label := next((each for each in ranked if guesses[each].role == role), None))
    }
    if "thermal" in found and guesses.get(found.get("airflow", ""), Guess(None, 9)).rank >= 2:
        found["airflow"] = found.pop("thermal")
    if "eeg" in found:
        found["eeg"] = _referenced(found["eeg"], labels)
    if found.keys() & {"thorax", "abdomen", "airflow"} or not found.keys() >= set("xyz"):
        # Each maker of PSG recorders mounts its accelerometer another way.
        found = {role: label for role, label in found.items() if role not in set("xyz")}
    return found


def _guess(label: str) -> Guess | None:
    parts = _LEXICON.parts(label)
    has, words = {part.meaning for part in parts}, [part.word for part in parts]
    if "other" in has or ("rate" in has and not has & {"pulse", "ecg"}):
        return None
    if (guess := _of_breathing(has, words) or _of_the_rest(has, words)) is None:
        return None
    doubts = sum(part.meaning in (None, "second") for part in parts)
    return guess._replace(rank=guess.rank + min(doubts, 4) / 5)


def _of_breathing(has: set[str | None], words: list[str]) -> Guess | None:
    if has & {"ecg", "eeg", "spo2", "ppg", "pulse", "axis"}:
        return None
    if len(places := has & {"thorax", "abdomen"}) == 1 and "flow" not in has:
        return Guess(places.pop())
    if "mat" in has and has <= {"mat", "pressure", "plain", "second"}:
        return Guess("mat")
    if places or "effort" in has or "xflow" in words:  # including a flow that is derived from belts
        return Guess(None)
    if "thermal" in has and (has & {"flow", "nose"} or any(len(word) > 3 for word in words)):
        return Guess("thermal") if None not in has or "flow" in has else None
    if "pap" in has or "cflow" in words:
        return Guess("airflow", 2) if "flow" in has else None
    if has & {"cannula", "nose"} or has >= {"flow", "pressure"}:
        return Guess("airflow")
    if "flow" in has:
        return Guess("airflow", 1)
    return Guess(None) if "breathing" in has or words in (["pres"], ["pressure"]) else None


def _of_the_rest(has: set[str | None], words: list[str]) -> Guess | None:
    for role in ("ppg", "pulse", "spo2"):  # "SpO2 Pulse" is the oximeter's pulse
        if role in has:
            return Guess(role)
    if "ecg" in has:
        is_second_lead = words[-1] in ("ecg", "ekg", "2") or words[-1].endswith("ii")
        return Guess("pulse") if "rate" in has else Guess("ecg", not is_second_lead)
    if "axis" in has and has <= {"axis", "plain"}:
        return Guess(next(word[-1] for word in words if word[-1] in "xyz" and len(word) < 3))
    if has & {"eeg", "electrode"} and has <= {"eeg", "electrode", "mastoid", "plain"}:
        return _of_eeg(words)
    return None


def _of_eeg(words: list[str]) -> Guess | None:
    """A frontal or central site comes first, and a channel with a reference before a bare one."""
    site, *references = _electrodes(words) or [""]
    is_usual = [site, *references] == ["fpz", "cz"] or all(r[0] in "ma" for r in references)
    if site not in _EEG_SITES or not is_usual or (site == "fpz" and not references):
        return None
    return Guess(
        "eeg", _EEG_SITES.index(site) if references or not site else 10 + _EEG_SITES.index(site)
    )


def _referenced(label: str, labels: Sequence[str]) -> str:
    """Refer a bare electrode to the opposite mastoid, if that was recorded."""
    own = _electrodes([part.word for part in _LEXICON.parts(label)])
    if len(own) != 1 or own[0][-1] not in "34":
        return label
    wanted = [[f"{letter}{5 - int(own[0][-1])}"] for letter in "ma"]
    for other in labels:
        parts = _LEXICON.parts(other)
        is_plain = {part.meaning for part in parts} <= {"eeg", "mastoid", "plain"}
        if is_plain and _electrodes([part.word for part in parts]) in wanted:
            return f"{label}-{other}"
    return label


def _electrodes(words: list[str]) -> list[str]:
    return [w for w in words if _LEXICON.parts(w)[0].meaning in ("electrode", "mastoid")]
