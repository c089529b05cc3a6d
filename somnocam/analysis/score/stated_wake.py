"""Score as wake the times at which the user says that they were awake."""

from collections.abc import Sequence
from dataclasses import replace

from somnocam.analysis.measurements import RecordedTime
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.core.night import Epoch
from somnocam.core.settings import AnalysisOptions
from somnocam.signals.spans import EPOCH_SAMPLES, block_means, spans_to_mask


def stated_wake(settings: AnalysisOptions, timeline: RecordedTime) -> list[Event]:
    """Return the spans that the setting `awake` covers, in order and in the night's seconds."""
    return settings.awake_spans(timeline.start_time, timeline.duration_s)


def with_stated_wake(epochs: Sequence[Epoch], spans: Sequence[Event], length: int) -> list[Epoch]:
    """Set `sleep_wake` to "wake" in each epoch of which the spans cover at least half.

    `length` is the night's number of samples. A hypnogram's stage still decides an epoch's state.
    """
    shares = block_means(spans_to_mask(spans, length, RATE_HZ), EPOCH_SAMPLES)
    return [
        replace(epoch, sleep_wake="wake") if share >= 0.5 else epoch
        for epoch, share in zip(epochs, shares, strict=True)
    ]
