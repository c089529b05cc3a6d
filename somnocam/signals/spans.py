"""Conversions between masks, runs of samples, events and epochs."""

from collections.abc import Iterable, Sequence
from itertools import compress, pairwise

import numpy as np

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import EPOCH_S, RATE_HZ
from somnocam.core.events import Event, Span
from somnocam.core.night import Epoch

EPOCH_SAMPLES = EPOCH_S * RATE_HZ


def find_runs(mask: Mask) -> list[slice]:
    """The unbroken stretches where `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]


def bridge_gaps(mask: Mask, longest: float) -> Mask:
    """Fill the holes of up to `longest` samples that lie between true samples."""
    filled = mask.copy()
    for hole in find_runs(~mask):
        if hole.start > 0 and hole.stop < len(mask) and hole.stop - hole.start <= longest:
            filled[hole] = True
    return filled


def spans_to_mask(events: Iterable[Span], length: int, rate_hz: float) -> Mask:
    """A mask of `length` samples that is true during the events."""
    mask = np.zeros(length, bool)
    for event in events:
        mask[sample_slice(event.onset_s, event.end_s, rate_hz)] = True
    return mask


def sample_slice(start_s: float, stop_s: float, rate_hz: float) -> slice:
    """The samples between two times. Times before the recording count as its start."""
    return slice(max(round(start_s * rate_hz), 0), max(round(stop_s * rate_hz), 0))


def mask_to_events(mask: Mask, rate_hz: float, event_type: str, rule: str) -> list[Event]:
    """One event for each run of `mask`."""
    return [
        Event(run.start / rate_hz, (run.stop - run.start) / rate_hz, event_type, rule=rule)
        for run in find_runs(mask)
    ]


def block_means(values: Floats | Mask, size: int) -> Floats:
    """The mean of each `size` samples, leaving out NaN. The last block may be shorter."""
    blocks = np.pad(values.astype(float), (0, -len(values) % size), constant_values=np.nan)
    blocks = blocks.reshape(-1, size)
    counts = np.isfinite(blocks).sum(axis=1)
    return np.nansum(blocks, axis=1) / np.where(counts > 0, counts, np.nan)


def split_evenly(span: slice, size: float) -> list[slice]:
    """Cut a span into equal parts of about `size` samples."""
    count = max(round((span.stop - span.start) / size), 1)
    edges = np.linspace(span.start, span.stop, count + 1).round().astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def fixed_blocks(length: int, size: int) -> list[slice]:
    """Cut a night into parts of `size` samples, of which the last takes up what is left over.

    Unlike those of `split_evenly`, the earlier parts stay the same as a night grows.
    """
    starts = range(0, max(round(length / size), 1) * size, size)
    return [slice(start, stop) for start, stop in pairwise([*starts, length])]


def padded_blocks(length: int, size: int, margin: int) -> list[tuple[slice, slice]]:
    """Return each of the `fixed_blocks`, and the same with `margin` more samples on either side."""
    return [
        (block, slice(max(block.start - margin, 0), min(block.stop + margin, length)))
        for block in fixed_blocks(length, size)
    ]


def is_inside(events: Iterable[Span], mask: Mask) -> Mask:
    """Mark the events whose middle lies in a mask at `RATE_HZ`."""
    middles = (middle_sample(event) for event in events)
    return np.array([0 <= each < len(mask) and mask[each] for each in middles], bool)


def inside(events: Sequence[Event], mask: Mask) -> list[Event]:
    """Keep the events whose middle lies in a mask at `RATE_HZ`."""
    return list(compress(events, is_inside(events, mask)))


def spans_in_night(spans: Iterable[Event], duration_s: float) -> list[Event]:
    """Keep the spans that touch the time from 0 to `duration_s`."""
    return [s for s in spans if (s.end_s > 0 or s.onset_s >= 0) and s.onset_s < duration_s]


def middle_sample(span: Span) -> int:
    """Return the sample at `RATE_HZ` by which a span is counted."""
    return int((span.onset_s + span.end_s) / 2 * RATE_HZ)


def each_second(codes: Indices) -> Indices:
    """Take the middle sample of each second from a series at `RATE_HZ`."""
    return np.pad(codes, (0, -len(codes) % RATE_HZ), mode="edge")[RATE_HZ // 2 :: RATE_HZ]


def epoch_count(mask: Mask) -> int:
    """Count the epochs of a series at `RATE_HZ`, including a last one that is cut short."""
    return -(-len(mask) // EPOCH_SAMPLES)


def epoch_of(span: Span, epochs: Sequence[Epoch]) -> Epoch:
    """Return the epoch that holds the middle of a span."""
    return epochs[int(np.clip((span.onset_s + span.end_s) / 2 // EPOCH_S, 0, len(epochs) - 1))]


def touches_sleep(span: Span, epochs: Sequence[Epoch]) -> bool:
    """Whether a span begins or ends in an epoch that counts, as the AASM asks of an event."""
    first, last = int(span.onset_s // EPOCH_S), int(np.ceil(span.end_s / EPOCH_S))
    return any(epoch.counts for epoch in epochs[max(first, 0) : max(last, 0)])


def epochs_to_mask(flags: Sequence[bool], length: int) -> Mask:
    """Spread a flag for each epoch over `length` samples at `RATE_HZ`."""
    mask = np.repeat(np.array(flags, bool), EPOCH_SAMPLES)[:length]
    return np.pad(mask, (0, length - len(mask)))


def label_epochs(spans: Sequence[Event], names: Sequence[str], count: int) -> Indices:
    """For each epoch, return the index in `names` of the span over its middle, or -1."""
    indices = np.full(count, -1)
    for span in (span for span in spans if span.type in names):
        first, last = (max(int(np.ceil(s / EPOCH_S - 0.5)), 0) for s in (span.onset_s, span.end_s))
        indices[first:last] = names.index(span.type)
    return indices
