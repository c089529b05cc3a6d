"""The rates, limits and category names that every layer shares."""

from typing import Literal, TypeAlias

RATE_HZ = 5  # Activity, breathing and every mask over a night are sampled at this rate.
EPOCH_S = 30  # AASM
SHORTEST_NIGHT_S = 20 * 60  # Judgement: a shorter recording can only test the camera.
FULL_SLEEP_S = 2 * 3600  # Judgement: with less sleep than this, an index is provisional.
MAX_AHI = 250  # Judgement: a higher reference is a typing error.

# The fall of SpO2, in percent, that a hypopnea needs by AASM rule 1A, the default, and by 1B.
HYPOPNEA_RULES = (3, 4)
AROUSAL_WITHIN_S = 10  # Judgement: an arousal may begin this long after the end of its event.
SEVERITIES = ("normal", "mild", "moderate", "severe")
SEVERITY_EDGES = (5, 15, 30)  # AASM, in events an hour
RESPIRATORY_TYPES = ("obstructive_apnea", "central_apnea", "mixed_apnea", "apnea", "hypopnea")

POSTURES = ("supine", "left", "right", "prone", "sitting", "empty")
MIRRORED = (0, 2, 1, 3, 4, 5)  # This is the index of each posture as seen in a mirror.
Side: TypeAlias = Literal["top", "bottom", "left", "right"]
# The direction of each side of the picture, as (x, y).
SIDES: dict[Side, tuple[int, int]] = {
    "top": (0, -1),
    "bottom": (0, 1),
    "left": (-1, 0),
    "right": (1, 0),
}
# For each side of the picture that the head can be on, the direction of the feet as (x, y).
HEAD_SIDES = {"top": (0, 1), "bottom": (0, -1), "left": (1, 0), "right": (-1, 0)}
UNKNOWN = "unknown"
# The rule of an artefact in which somebody or something else hides the sleeper's breathing.
OTHER_SOURCE = "other_source"

STATES = ("breathing", "pause", "posture_change", "limb_movement", "out_of_view")
STAGES = ("W", "N1", "N2", "N3", "R")
UNSCORED = "unscored"
LIGHTS_OFF = "lights_off"
LIGHTS_ON = "lights_on"
