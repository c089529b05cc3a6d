"""Conversions between masks, runs of samples, events and epochs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import EPOCH_S, RATE_HZ
from somnocam.core.events import Event, Span
from somnocam.core.night import Epoch

EPOCH_SAMPLES = EPOCH_S * RATE_HZ


def find_runs(mask: Mask) -> list[slice]:
    """Return the unbroken stretches in which a 1-D mask is true, in order."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]


def bridge_gaps(mask: Mask, longest: float) -> Mask:
    """Return a copy of a mask with its inner holes of up to `longest` samples filled."""
    filled = mask.copy()
    for hole in find_runs(~mask):
        is_inner = hole.start > 0 and hole.stop < len(mask)
        if is_inner and hole.stop - hole.start <= longest:
            filled[hole] = True
    return filled


def spans_to_mask(events: Iterable[Span], length: int, rate_hz: float) -> Mask:
    """Return a mask of `length` samples that is true during the events."""
    mask = np.zeros(length, bool)
    for event in events:
        mask[sample_slice(event.onset_s, event.end_s, rate_hz)] = True
    return mask


def sample_slice(start_s: float, stop_s: float, rate_hz: float) -> slice:
    """Return the samples between two times. Times before the recording count as its start."""
    start = max(round(start_s * rate_hz), 0)
    stop = max(round(stop_s * rate_hz), 0)
    return slice(start, stop)


def mask_to_events(mask: Mask, rate_hz: float, event_type: str, rule: str) -> list[Event]:
    """Return one event for each run of a mask."""
    return [
        Event(run.start / rate_hz, (run.stop - run.start) / rate_hz, event_type, rule=rule)
        for run in find_runs(mask)
    ]


def block_means(values: Floats | Mask, size: int) -> Floats:
    """Return the mean of each `size` samples, leaving out NaN. The last block may be shorter."""
    padded = np.pad(values.astype(float), (0, -len(values) % size), constant_values=np.nan)
    blocks = padded.reshape(-1, size)
    counts = np.isfinite(blocks).sum(axis=1)
    return np.nansum(blocks, axis=1) / np.where(counts > 0, counts, np.nan)


def split_evenly(span: slice, size: float) -> list[slice]:
    """Cut a span into equal parts of about `size` samples."""
    count = max(round((span.stop - span.start) / size), 1)
    edges = np.linspace(span.start, span.stop, count + 1).round().astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges.tolist())]


def fixed_blocks(length: int, size: int) -> list[slice]:
    """Cut a night into parts of `size` samples, of which the last takes up what is left over.

    Unlike those of `split_evenly`, the earlier parts stay the same as a night grows.
    """
    count = max(round(length / size), 1)
    edges = [*range(0, count * size, size), length]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def padded_blocks(length: int, size: int, margin: int) -> list[tuple[slice, slice]]:
    """Return each of the `fixed_blocks`, and the same with `margin` more samples on either side."""
    pairs = []
    for block in fixed_blocks(length, size):
        padded = slice(max(block.start - margin, 0), min(block.stop + margin, length))
        pairs.append((block, padded))
    return pairs


def spans_in_night(spans: Iterable[Event], duration_s: float) -> list[Event]:
    """Return the spans that touch the time from 0 to `duration_s`."""
    kept = []
    for span in spans:
        is_before = span.onset_s < 0 and span.end_s <= 0
        if not is_before and span.onset_s < duration_s:
            kept.append(span)
    return kept


def clip_span(span: Event, first_s: float, last_s: float) -> Event:
    """Return the part of a span between two times, which may have no length."""
    onset_s = max(span.onset_s, first_s)
    return replace(span, onset_s=onset_s, duration_s=max(min(span.end_s, last_s) - onset_s, 0))


def each_second(codes: Indices) -> Indices:
    """Return the middle sample of each second of a series at `RATE_HZ`."""
    padded = np.pad(codes, (0, -len(codes) % RATE_HZ), mode="edge")
    return padded[RATE_HZ // 2 :: RATE_HZ]


def epoch_of(span: Span, epochs: Sequence[Epoch]) -> Epoch:
    """Return the epoch that holds the middle of a span, or else the nearest one."""
    index = int((span.onset_s + span.end_s) / 2 // EPOCH_S)
    return epochs[min(max(index, 0), len(epochs) - 1)]


def label_epochs(spans: Sequence[Event], names: Sequence[str], count: int) -> Indices:
    """Return for each of `count` epochs the index in `names` of the span over its middle, or -1."""
    labels = np.full(count, -1)
    for span in spans:
        if span.type in names:
            first = _first_epoch_from(span.onset_s)
            stop = _first_epoch_from(span.end_s)
            labels[first:stop] = names.index(span.type)
    return labels


def _first_epoch_from(time_s: float) -> int:
    """Return the index of the first epoch whose middle is not before a time."""
    return max(int(np.ceil(time_s / EPOCH_S - 0.5)), 0)
