"""Selection by place, against positions worked out directly."""

import numpy as np
import pytest
import regions
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from helpers import gti_table, table, write

import xtiming as xt

GRID = np.indices((40, 40)).reshape(2, -1) + 1


@pytest.fixture
def grid():
    """An event in each pixel."""
    return xt.Events(np.arange(1600.0), gti=[(0, 1600)], columns={"X": GRID[0], "Y": GRID[1]})


def within(x, y, radius):
    return np.hypot(GRID[0] - x, GRID[1] - y) <= radius


def in_box(x, y, width, height):
    return (abs(GRID[0] - x) < width / 2) & (abs(GRID[1] - y) < height / 2)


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
        ("box(10,20,5,3)", in_box(10, 20, 5, 3)),
        ("circle 10 20 5;box 30 30 3 3 0", within(10, 20, 5) | in_box(30, 30, 3, 3)),
        ("annulus(20,20,2,4,6)", within(20, 20, 6) & ~within(20, 20, 2)),
        ("box(20,20,3,3,9,5,90)", in_box(20, 20, 5, 9) & ~in_box(20, 20, 3, 3)),
        ("ellipse(20,20,8.2,3.2,90)", np.hypot((GRID[0] - 20) / 3.2, (GRID[1] - 20) / 8.2) < 1),
        ("polygon(4.5,4.5,9.5,4.5,9.5,7.5,4.5,7.5)", in_box(7, 6, 5, 3)),
        # The order counts.
        (
            "circle(20,20,9)\n-circle(20,20,6)\ncircle(20,20,3)",
            (within(20, 20, 9) & ~within(20, 20, 6)) | within(20, 20, 3),
        ),
        # Properties, however the shapes are separated.
        ("circle(10,20,5)\ncircle(30,30,5) # dash=1 background", within(10, 20, 5)),
        (
            "circle(30,30,5) # dashlist=8 3 source=0; circle(10,20,5) # text={background; x}",
            within(10, 20, 5),
        ),
        ("global source=0\ncircle(30,30,5)\ncircle(10,20,5) # source", within(10, 20, 5)),
        ("circle(10,20,5) # color=red;circle(30,30,3)", within(10, 20, 5) | within(30, 30, 3)),
        ("circle(10,20,5) circle(30,30,3)", within(10, 20, 5) | within(30, 30, 3)),
        (
            "# Region file format: DS9;physical;circle(10,20,5) # star\n#box(3,3,2,2);field()",
            within(10, 20, 5),
        ),
        # CIAO
        ("# Region file format: CIAO version 1.0\nrotbox(10,20,3,5,90)", in_box(10, 20, 5, 3)),
        ("annulus(20,20,0,6)", within(20, 20, 6)),
        ("field()\n-circle(20,20,6)", ~within(20, 20, 6)),
        ("Circle(20,20,6)-CIR(20,20,2)", within(20, 20, 6) & ~within(20, 20, 2)),
        (
            "circle(20,20,6)*!circle(20,20,2)+circle(5,5,2)",
            (within(20, 20, 6) & ~within(20, 20, 2)) | within(5, 5, 2),
        ),
        (
            "circle(5,5,2)|circle(20,20,6)\n&box(20,20,3,31)",
            within(5, 5, 2) | (within(20, 20, 6) & in_box(20, 20, 3, 31)),
        ),
        ("rectangle(4.5,4.5,9.5,7.5)", in_box(7, 6, 5, 3)),
        ("sector(20.5,20.5,270,90)", GRID[0] > 20.5),
        (
            "pie(20.5,20.5,3,9,90,180)",
            within(20.5, 20.5, 9) & ~within(20.5, 20.5, 3) & (GRID[0] < 21) & (GRID[1] > 20),
        ),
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
        ("circle(10,20,5) ^ box(1,2,3,4,0)", "no shape or operator"),
        ("circle(10,20,9)-circle(10,20,5)*box(9,20,3,4)", "unclear what an exclusion applies to"),
        ("circle(10,20,5)*", "ends with an operator"),
        ("circle(10,20,5) # color=red circle(30,30,5)", "a shape follows a #"),
        ("circle(10,20,5) # not the background", "comment or marks a background"),
        ("circle(10,20,nan)", "not understood"),
        ("annulus(10,20,5,3)", "has no area"),
        ("circle(10,20)", "cannot be read"),
        ("circle(10:00:00,+20:00:00,3')", "does not say where X and Y point"),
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


@pytest.fixture
def sky(tmp_path):
    """The grid in pixels of 2″ round 150° +30°, with north to the left."""
    cards = {"TCROT3": -90.0}
    for n, kind, centre, sign in [(2, "RA---TAN", 150.0, -1), (3, "DEC--TAN", 30.0, 1)]:
        cards |= {f"TCTYP{n}": kind, f"TCRVL{n}": centre, f"TCRPX{n}": 20, f"TCDLT{n}": sign / 1800}
    events = table("EVENTS", {"TIME": np.arange(1600.0), "X": GRID[0], "Y": GRID[1]}, **cards)
    return xt.read_events(write(tmp_path / "a.evt", events, gti_table([0, 1600])))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("circle(10:00:00.000,+30:00:00.00,0.19')", within(20, 20, 5.7)),
        ("circle(150d,30d,11.4″)", within(20, 20, 5.7)),
        ("circle(20,20,11.4'')", within(20, 20, 5.7)),
        ("circle(10:00:00,30:00:00,5.7)", within(20, 20, 5.7)),
        ("fk5;circle(10h00m00s,+30d00m00s,0.19′)", within(20, 20, 5.7)),
        ('fk5;box(150,30,18",6",0)', in_box(20, 20, 3, 9)),  # long from east to west
        ('rotbox(150d,30d,18",6",0)', in_box(20, 20, 9, 3)),  # CIAO's angles are from the x axis
    ],
)
def test_positions_and_sizes_on_the_sky(sky, text, expected, tmp_path):
    (tmp_path / "a.reg").write_text(text, encoding="utf-8")
    np.testing.assert_array_equal(
        sky.select(region=tmp_path / "a.reg").time, np.flatnonzero(expected)
    )


def test_galactic_angles_are_measured_from_the_galactic_axes(sky, tmp_path):
    centre = SkyCoord(150, 30, unit="deg")
    galactic = centre.galactic
    (tmp_path / "a.reg").write_text(f'galactic;box({galactic.l.deg},{galactic.b.deg},61",5",90)')
    # On this grid, east is down and north is to the left.
    angle = centre.position_angle(SkyCoord(0, 90, unit="deg", frame="galactic")).rad
    east, north = 20 - GRID[1], 20 - GRID[0]
    along = east * np.sin(angle) + north * np.cos(angle)
    across = east * np.cos(angle) - north * np.sin(angle)
    expected = (abs(along) < 15.25) & (abs(across) < 1.25)
    np.testing.assert_array_equal(
        sky.select(region=tmp_path / "a.reg").time, np.flatnonzero(expected)
    )


def test_tilted_shapes_agree_with_the_regions_package(sky, tmp_path):
    place = "150.001,30.001"
    text = f'fk5\nellipse({place},25.1",11.3",33)\n-box({place},30.1",5.3",70)'
    (tmp_path / "a.reg").write_text(text)
    theirs = sky.select(region=regions.Regions.parse(text, format="ds9"))
    assert 100 < theirs.n_events < 220
    np.testing.assert_array_equal(sky.select(region=tmp_path / "a.reg").time, theirs.time)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("circle(10,20,5)\ncircle(500,500,5)", r"no event of .* lies in circle\(500,500,5\)"),
        ("circle(10,20,5)\n-circle(500,500,5)", "no event of"),
        ('circle(10,20,5)\nfk5;circle(150,33,9")', "on the sky 3° from the centre"),
        ("circle(10,20,5) # background", "only shapes that are marked as background"),
    ],
)
def test_shapes_that_do_nothing_are_reported(sky, text, words, tmp_path):
    (tmp_path / "a.reg").write_text(text)
    with pytest.warns(xt.XtimingWarning, match=words):
        assert sky.select(region=tmp_path / "a.reg").n_events == within(10, 20, 5).sum()


def test_a_shape_on_the_other_side_of_the_sky_is_refused(sky, tmp_path):
    (tmp_path / "a.reg").write_text('circle(10,20,5)\nfk5;-circle(330,-30,9")')
    opposite = regions.CircleSkyRegion(SkyCoord(330, -30, unit="deg"), 9 * u.arcsec)
    for region in (tmp_path / "a.reg", opposite):
        with pytest.raises(ValueError, match="another part of the sky"):
            sky.select(region=region)
