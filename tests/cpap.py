"""The files of a ResMed CPAP device, laid out as the device writes them."""

import zlib
from datetime import datetime, timedelta

import numpy as np

from tests.sleepers import breathing

START = datetime(2026, 1, 31, 23, 50)


def write_records(path, start, record_s, channels):
    """Write channels, given as their labels and one row of 16-bit samples a record."""
    records = len(next(iter(channels.values())))
    channels = channels | {"Crc16": np.full((records, 1), 7)}
    count = len(channels)

    def fields(values, width):
        return "".join(str(value).ljust(width) for value in values)

    patient = f"X X X X {zlib.crc32(path.name.encode()) % 2**16:04X} 54DC"  # a header's checksums
    recording = f"Startdate {start:%d-%b-%Y} X X X SRN=23000000001 MID=36 VID=39"
    head = fields([0], 8) + fields([patient, recording], 80) + f"{start:%d.%m.%y%H.%M.%S}"
    head += fields([256 * (count + 1)], 8) + fields(["EDF" if record_s else "EDF+D"], 44)
    head += fields([records, record_s], 8) + fields([count], 4)
    head += fields(channels, 16) + " " * 88 * count
    for limit in (-327.68, 327.67, -32768, 32767):
        head += fields([limit] * count, 8)
    head += " " * 80 * count + fields([rows.shape[1] for rows in channels.values()], 8)
    samples = np.hstack(list(channels.values())).astype("<i2")
    path.write_bytes((head + " " * 32 * count).encode() + samples.tobytes())
    return path


def write_events(path, start, events):
    """Write an EVE.edf. Each event is the second at which it ends, its length and its label."""
    rows = []
    for end_s, duration_s, label in [(0, 0, "Recording starts"), *events]:
        record = f"+0\x14\x14\0+{end_s}\x15{duration_s}\x14{label}\x14\0".encode()
        rows.append(np.frombuffer(record.ljust(62, b"\0"), "<i2"))
    return write_records(path, start, 0, {"EDF Annotations": np.array(rows)})


def write_session(folder, start_s, minutes, apneas_s=()):
    """Write one session with a pause of 20 s from each of `apneas_s`, and return its files.

    As on a real card, the files of events begin some seconds before those of signals.
    """
    folder.mkdir(exist_ok=True)
    start = START + timedelta(seconds=start_s)
    flow = breathing(60 * minutes, 5, dips=apneas_s).values.reshape(minutes, -1)
    signals = {
        "BRP": {"Flow.40ms": 100 * flow, "Press.40ms": np.full_like(flow, 900)},
        "PLD": {"Leak.2s": np.zeros((minutes, 30)), "FlowLim.2s": np.zeros((minutes, 30))},
        "SAD": {"Pulse.1s": np.full((minutes, 60), 6000), "SpO2.1s": np.full((minutes, 60), 9600)},
    }
    files = []
    for kind, channels in signals.items():
        files.append(
            write_records(folder / f"{start:%Y%m%d_%H%M%S}_{kind}.edf", start, 60, channels)
        )
    early = start - timedelta(seconds=9)
    events = [(onset_s + 29, 20, "Obstructive Apnea") for onset_s in apneas_s]
    files.append(write_events(folder / f"{early:%Y%m%d_%H%M%S}_EVE.edf", early, events))
    files.append(write_events(folder / f"{early:%Y%m%d_%H%M%S}_CSL.edf", early, []))
    return files
