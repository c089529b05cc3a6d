"""A keyframe at which reading can start. Each row of `landmarks.npy` is one."""

from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import av

UNCOUNTED = -1


class SeekPoint(NamedTuple):
    """A keyframe's time in the night, and what is needed to find it in its file.

    The names of the fields are the column names of `landmarks.npy`.

    Attributes
    ----------
    time_s
        Seconds from the start of the night.
    source
        The index of its file among the night's files.
    number
        Its index among the file's frames, or `UNCOUNTED` if it was reached by seeking.
    position, size
        The packet's offset in the file and its length, in bytes.
    stamp
        Its DTS, or its PTS if it has none, in the stream's time base.
    """

    time_s: float
    source: int
    number: int
    position: int
    size: int
    stamp: int

    def matches(self, packet: "av.Packet[Any]") -> bool:
        """Return whether a packet is this keyframe, by its position and size."""
        return (packet.pos or 0) == self.position and packet.size == self.size
