"""Selection by place, against positions worked out directly."""

import numpy as np
import pytest
import regions
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits

import xtiming as xt

GRID = np.indices((40, 40)).reshape(2, -1) + 1


@pytest.fixture
def grid():
    """An event in each pixel."""
    return xt.Events(np.arange(1600.0), gti=[(0, 1600)], columns={"X": GRID[0], "Y": GRID[1]})


def within(x, y, radius):
    return np.hypot(GRID[0] - x, GRID[1] - y) <= radius


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("circle(10,20,5)", within(10, 20, 5)),
        (
            "# Region file format: DS9\r\nglobal color=green\r\nPHYSICAL\r\ncircle(10,20,5) # "
            "text={a (b) - c}\r\n",
            within(10, 20, 5),
        ),
        ("physical;-circle(10,20,2);circle(10,20,5)", within(10, 20, 5) & ~within(10, 20, 2)),
        ("image\ncircle(10,20,5)\ncircle(30,30,3)", within(10, 20, 5) | within(30, 30, 3)),
        ("physical\ncircle(10,20,5) # include=0", ~within(10, 20, 5)),
        ("annulus(20,20,3.5,6.5)", within(20, 20, 6.5) & ~within(20, 20, 3.5)),
        ("box(10,20,5,3,0)", (abs(GRID[0] - 10) < 2.5) & (abs(GRID[1] - 20) < 1.5)),
    ],
)
def test_ds9_pixels_are_those_of_the_columns(grid, text, expected, tmp_path):
    (tmp_path / "a.reg").write_bytes(text.encode("utf-16" if "\r" in text else "ascii"))
    np.testing.assert_array_equal(
        grid.select(region=tmp_path / "a.reg").time, np.flatnonzero(expected)
    )


def test_objects_count_pixels_from_zero(grid):
    one, two = (regions.CirclePixelRegion(regions.PixCoord(x, 19), 5) for x in (9, 14))
    assert grid.select(region=one & two).n_events == np.sum(within(10, 20, 5) & within(15, 20, 5))
    assert grid.select(region=[one, two]).n_events == np.sum(within(10, 20, 5) | within(15, 20, 5))


@pytest.mark.parametrize(
    ("name", "centre", "radius"),
    [("mistery_psr.evt.gz", (19.28, -73.44), 40), ("chandra_test.fits", (148.96, 69.68), 15)],
)
def test_sky_regions_keep_the_events_at_that_place(data, name, centre, radius, tmp_path):
    path = data / "events" / name
    whole, header = xt.read_events(path), fits.getheader(path, "EVENTS")
    columns = [k[5:] for axis in "xy" for k, v in header["TTYPE*"].items() if v.lower() == axis]
    origin, pixel, step = (
        [header[f"{key}{n}"] for n in columns] for key in ("TCRVL", "TCRPX", "TCDLT")
    )
    east, north = (
        np.radians((whole[a].astype(float) - pixel[i]) * step[i]) for i, a in enumerate("xy")
    )
    places = SkyCoord(*origin, unit="deg").directional_offset_by(
        np.arctan2(east, north) * u.rad, np.arctan(np.hypot(east, north)) * u.rad
    )
    target = SkyCoord(*centre, unit="deg")
    distance = places.separation(target).arcsec
    galactic = target.galactic
    (tmp_path / "a.reg").write_text(f'fk5\ncircle({centre[0]},{centre[1]},{radius}")')
    (tmp_path / "b.reg").write_text(f'galactic;circle({galactic.l.deg},{galactic.b.deg},{radius}")')
    for region in (
        tmp_path / "a.reg",
        tmp_path / "b.reg",
        regions.CircleSkyRegion(target, radius * u.arcsec),
    ):
        kept = xt.read_events(path, region=region)
        assert (
            100
            < np.sum(distance < radius - 0.05)
            <= kept.n_events
            <= np.sum(distance < radius + 0.05)
        )
        assert kept.n_events < 0.95 * whole.n_events
        assert kept.exposure == whole.exposure


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("circle(10,20,5)\npanda(1,2,0,360,4,1,2,1)", "a.reg cannot be read.*panda"),
        ("detector;circle(10,20,5)", "cannot be read.*detector"),
        ("circle(10,20,5) & box(1,2,3,4,0)", "one shape per line"),
        ("circle(10,20,5)-circle(10,20,1)", "one shape per line"),
        ("circle(10,20)", "cannot be read"),
        ("circle(10:00:00,+20:00:00,3')", "cannot be read"),
        ("# nothing", "holds no shape"),
        ("point(3,4)", "has no area"),
        ("circle(500,500,5)", "holds no event.*X = 20"),
        ("fk5;circle(10,20,5)", "does not say where X and Y point"),
    ],
)
def test_regions_that_cannot_be_followed_are_refused(grid, text, words, tmp_path):
    (tmp_path / "a.reg").write_text(text)
    with pytest.raises(ValueError, match=words):
        grid.select(region=tmp_path / "a.reg")


def test_events_without_places_and_other_objects_are_refused(grid):
    circle = regions.CirclePixelRegion(regions.PixCoord(1, 1), 5)
    with pytest.raises(ValueError, match=r"needs the columns X and Y.*only time, energy"):
        xt.example().select(region=circle)
    with pytest.raises(TypeError, match="must be a DS9 file"):
        grid.select(region=(10, 20, 5))
    assert "time, x, y" in repr(grid)
