import numpy as np

from somnocam.formats.video.scene_match import show_same_view
from tests.films import texture

ROOM = texture(shape=(18, 32), grain=0.7)


def test_a_view_is_known_again_at_another_exposure_but_not_after_a_move():
    assert show_same_view(ROOM, 0.4 * ROOM + 9)
    assert not show_same_view(ROOM, np.roll(ROOM, 2, axis=1))


def test_a_blank_picture_is_no_known_view():
    blank = np.full_like(ROOM, 40)
    assert not show_same_view(blank, blank)


def test_a_nearly_symmetrical_room_is_not_taken_for_its_mirror_image():
    room = ROOM + 0.8 * np.fliplr(ROOM)
    assert show_same_view(room, room)
    assert not show_same_view(room, np.fliplr(room))
