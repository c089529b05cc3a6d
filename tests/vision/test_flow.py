import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from somnocam.vision.flow import BRIGHTNESS, NO_FRAME, SHIFT, TileGrid, flow_px, tile_samples
from somnocam.vision.scaling import PictureScaler
from tests.films import film, motion_of, texture

GRID = TileGrid(9, 16, 12)


def flow_between(before, after, grid):
    _, (_, sample) = tile_samples([(0, before), (0.2, after)], grid)
    return flow_px(sample[None])[0]


@given(right=st.floats(-0.6, 0.6), down=st.floats(-0.6, 0.6), grain=st.sampled_from([1.2, 1.5]))
def test_flow_finds_a_shift_of_a_fraction_of_a_pixel(right, down, grain):
    before = texture(shape=(360, 640), grain=grain)
    grid = TileGrid.covering(360, 640)
    after = np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(before), (down, right))).real
    found = np.median(flow_between(before, after, grid), axis=(1, 2))
    assert found == pytest.approx([right, down], abs=1e-4 + 0.03 * np.hypot(right, down))


@given(gain=st.floats(0.6, 1.5))
def test_a_change_of_exposure_is_not_flow(gain):
    assert np.abs(flow_between(texture(), gain * texture(), GRID)).max() < 0.005


@given(factor=st.integers(1, 18), is_turned=st.booleans())
def test_a_picture_is_scaled_to_the_exact_means_of_its_pixels(factor, is_turned):
    picture = np.random.default_rng(factor).integers(200, 256, (6 * factor,) * 2, np.uint8)
    picture = picture.T[::-1] if is_turned else picture
    scaled = np.empty((6, 6), np.float32)
    scaled = PictureScaler().scale(picture, scaled)
    assert scaled == pytest.approx(picture.reshape(6, factor, 6, factor).mean((1, 3)), abs=1e-3)


@given(height=st.integers(6, 70), width=st.integers(12, 90))
def test_a_picture_of_any_size_is_scaled_as_opencv_scales_it(height, width):
    picture = np.random.default_rng(height).integers(0, 256, (height, width), np.uint8)
    expected = cv2.resize(picture.astype(np.float32), (8, 6), interpolation=cv2.INTER_AREA)
    scaled = PictureScaler().scale(picture, np.empty_like(expected))
    assert scaled == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("level", [0, 255])
def test_a_blank_picture_has_no_flow(level):
    motion = motion_of(film(lambda _: level, 1, noise=0))
    assert np.isfinite(motion).all()
    assert np.abs(motion[:, SHIFT]).max() < 1e-3


@given(height=st.integers(2, 4320), width=st.integers(2, 8192))
def test_any_picture_gets_a_grid_of_bounded_size(height, width):
    grid = TileGrid.covering(height, width)
    assert min(grid.rows, grid.columns) >= 4
    assert grid.rows * grid.columns <= 700


def test_slow_frames_and_gaps_keep_their_places_in_time():
    picture = texture().astype(np.uint8)
    light = motion_of((t, picture) for t in (0, 0.6, 5.0))[:, BRIGHTNESS, 0, 0]
    assert np.flatnonzero(light > 0).tolist() == [0, 3, 25]
    assert (light[1:3] == NO_FRAME).all()
    assert np.isnan(light[4:25]).all()
