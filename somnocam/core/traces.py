"""A night's movement and breathing, in the same types for a camera, belts and a mat."""

from collections.abc import Sequence
from dataclasses import dataclass

from somnocam.core.arrays import Mask, Signal
from somnocam.core.events import Event
from somnocam.core.schema.breathing import Sensor


@dataclass(frozen=True, kw_only=True)
class Activity:
    """The sleeper's movements, from any sensor that feels them.

    Attributes
    ----------
    level
        How much moved at each sample. It is NaN in a gap.
    movements
        Events of type "body_movement" or "limb_movement".
    artefacts
        Changes that are not the sleeper's, as events.
    too_slow
        Where samples came too seldom to follow breathing. It is None for an evenly sampled sensor.
    """

    level: Signal
    movements: Sequence[Event]
    artefacts: Sequence[Event] = ()
    too_slow: Mask | None = None

    @property
    def disturbances(self) -> list[Event]:
        """The movements and artefacts, which are all that ends a still period apart from gaps."""
        return [*self.movements, *self.artefacts]


@dataclass(frozen=True, kw_only=True)
class Breathing:
    """A night's breathing, from any sensor. What that sensor cannot give is None.

    Attributes
    ----------
    sensor
        "effort" stands for belts, and "mat" for a mat that is the only breathing channel.
    whole
        The waveform. Inhalation points up, and a typical breath spans 1. It is NaN where no
        breathing is seen, and during movements.
    restarts_s
        The times at which its scale starts anew, so that depths on either side do not compare.
    regions
        Two parts of the body, such as chest and abdomen. They are NaN while only one shows.
        Beside airflow, they are the belts.
    thermal
        A thermistor's airflow, where `whole` is that of another sensor.
    floor
        The depth of breath that the sensor can hide, on the waveform's scale.
    too_faint
        Where breathing gives a rate, but is too near the floor to show events.
    quality
        From 0 (none seen) to 1, once a second.
    rates_bpm
        The tracked rate of a sensor whose breaths are too faint to be counted one by one.
    """

    sensor: Sensor
    whole: Signal
    restarts_s: Sequence[float]
    regions: tuple[Signal, Signal] | None = None
    thermal: Signal | None = None
    floor: Signal | None = None
    too_faint: Mask | None = None
    quality: Signal | None = None
    rates_bpm: Signal | None = None
