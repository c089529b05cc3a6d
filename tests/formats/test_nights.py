"""Nights are found from plain facts about files. None of these files exists."""

from datetime import datetime, time, timedelta
from pathlib import Path

import pytest

from somnocam import InputError
from somnocam.core.clocks import UNKNOWN_ZONE, TimeWindow
from somnocam.formats.cards.facts import FileFacts
from somnocam.formats.cards.nights import find_nights
from somnocam.formats.video.header import VideoHeader
from tests.formats.test_layouts import EVENING, LAYOUTS, spelled

CARD = Path("card")
HALF_A_MINUTE = timedelta(seconds=30)


def video(name, length_s=30, *, size=1000, stamp=None, width=192, **more):
    header = VideoHeader(stamp, length_s, (width, 108))
    return FileFacts(CARD / name, size, name.count("/"), header=header, **more)


def other(name, size=10, **more):
    return FileFacts(CARD / name, size, name.count("/"), **more)


def names_in(night):
    return [clip.path.relative_to(CARD).as_posix() for clip in night.clips]


@pytest.mark.parametrize("is_one_recording", [True, False])
@pytest.mark.parametrize("camera", LAYOUTS)
def test_a_makers_layout_gives_one_night_as_a_recording_and_as_a_card(camera, is_one_recording):
    pattern, start = LAYOUTS[camera]
    names = [spelled(pattern, EVENING + n * HALF_A_MINUTE, number=n) for n in range(2)]
    files = [*map(video, names), other("cover.jpg"), other("thumbs/a.mp4")]
    (night,) = find_nights(files, CARD, is_one_recording=is_one_recording).nights
    assert (night.span.start.isoformat(), night.span.length) == (start, 2 * HALF_A_MINUTE)
    assert names_in(night) == names


def test_a_card_counts_its_junk_and_names_the_video_that_has_no_date():
    files = [
        video(f"record/202601{day}/23/{minute}.mp4") for day in (30, 31) for minute in (10, 11)
    ]
    files += [video("record/test.mp4", size=5), other("record/spare.mp4", is_blank=True)]
    files += [other("record/a.jpg"), other("log.bin"), video("visit.mp4")]
    found = find_nights(files, CARD)
    assert [night.own_path for night in found.nights] == [CARD / "visit.mp4", None, None]
    assert found.passed_over == {"blank": 1, "other": 2}
    assert found.notes == [
        f"These files are left out, because they have no date and time: {Path('record/test.mp4')}."
    ]
    assert [clip.path.name for clip in found.undated] == ["test.mp4", "visit.mp4"]


def test_only_a_comparison_of_pictures_joins_streams_with_unrelated_names():
    files = [
        video(f"2026-01-30/{stream}/23{minute}00.mp4", 60, width=width)
        for stream, width in (("phone", 96), ("sharp", 192))
        for minute in (10, 11)
    ]

    def count_nights(**options):
        return len(find_nights(files, CARD, **options).nights)

    assert count_nights() == 2
    assert count_nights(same_scene=lambda first, second: False) == 2
    assert count_nights(same_scene=lambda first, second: True) == 1


def test_a_session_that_outlasts_a_night_is_cut_at_noon_or_as_the_caller_says():
    noon = datetime(2026, 1, 30, 12)
    files = [video(f"{noon + timedelta(hours=n):%Y%m%d_%H%M%S}.mp4", 3600) for n in range(48)]
    hours = TimeWindow(time(22), time(7))

    def count_files(**options):
        return [len(night.clips) for night in find_nights(files, CARD, **options).nights]

    assert count_files() == [24, 24]
    assert count_files(window=hours) == [9, 9]
    assert count_files(cut_long=lambda session: session.sessions_in(hours)) == [9, 9]


def test_a_window_is_on_the_clock_that_a_given_start_sets():
    files = [video(f"202601{day}_231000.mp4") for day in (29, 30, 31)]
    window = TimeWindow(datetime(2026, 5, 2, 12), datetime(2026, 5, 3, 12))
    start = datetime(2026, 5, 1, 22)
    (night,) = find_nights(files, CARD, is_one_recording=True, start=start, window=window).nights
    assert (names_in(night), night.span.start) == (
        ["20260130_231000.mp4"],
        datetime(2026, 5, 2, 22),
    )


def test_a_file_in_utc_among_local_ones_is_refused_until_the_zone_is_given():
    stamp = datetime(2026, 1, 31, 22, 10, 30, tzinfo=UNKNOWN_ZONE)
    files = [video("20260131_231000.mp4"), video("2.mp4", stamp=stamp)]
    with pytest.raises(InputError, match=r"2\.mp4: has no date.*--timezone"):
        find_nights(files, CARD, is_one_recording=True)
    berlin = datetime.fromisoformat("2026-01-31T23:10:00+01:00")
    (night,) = find_nights(files, CARD, is_one_recording=True, zone=berlin.tzinfo).nights
    assert night.span == (berlin, berlin + 2 * HALF_A_MINUTE)


def test_headers_are_not_trusted_if_a_large_file_has_none():
    files = [video("part1.mp4", stamp=EVENING), video("part2.mp4")]
    (night,) = find_nights(files, CARD, is_one_recording=True).nights
    assert night.span is None
    assert [clip.start for clip in night.clips] == [None, None]


@pytest.mark.parametrize(
    ("names", "is_personal"),
    [
        (["20260130_2300.mp4", "20260131_2300.mp4"], True),
        (["bed1_20260130_2300.mp4", "bed1_20260131_2300.mp4"], False),
        (["001_20260130_2300.mp4", "002_20260131_2300.mp4"], False),
    ],
)
def test_whole_nights_are_one_persons_only_if_they_differ_in_nothing_but_the_date(
    names, is_personal
):
    nights = find_nights([video(name) for name in names], CARD).nights
    assert [(night.own_path.name, night.is_personal) for night in nights] == [
        (name, is_personal) for name in names
    ]
