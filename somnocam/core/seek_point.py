"""The type of a row of `landmarks.npy`."""

from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import av

UNCOUNTED = -1


class SeekPoint(NamedTuple):
    """A keyframe to start reading at: its time, its file's index, and how to find it there.

    `number` is its place among the file's frames, or `UNCOUNTED` if it was reached by seeking.
    """

    time_s: float
    source: int
    number: int
    position: int
    size: int
    stamp: int

    def marks(self, packet: "av.Packet[Any]") -> bool:
        return (packet.pos or 0, packet.size) == (self.position, self.size)
