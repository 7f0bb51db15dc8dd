"""FITS files. astropy makes and checks them; the package's scaling, checksums and plain data units are its own."""

import bz2
import gzip
import io
import re
import sys
import tracemalloc
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from qdwt import __version__
from qdwt.cli import main, report
from qdwt.images import Picture, read_picture, read_planes, write_picture, write_planes

fits = pytest.importorskip("astropy.io.fits")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def data(*shape, dtype="i2"):
    return (np.random.default_rng(0).random(shape) * 100).astype(dtype)


def save(*hdus, **options):
    fits.HDUList(list(hdus)).writeto("in.fits", overwrite=True, **options)


def with_cards(hdu, **cards):
    hdu.header.update(cards)
    return hdu


def table():
    return fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0, 2.0])], name="STARS")


def edit(step=1, source="in.fits", target="out.fits", history=None, **options):
    """Add `step` to every physical value, as a stand-in for the denoiser."""
    stack = replace(read_planes(source, **options), history=history)
    return write_planes(
        target, replace(stack, edit=lambda planes: (replace(p, colour=p.colour + step) for p in planes))
    )


def units(path):
    """The bytes of each header and of each data unit."""
    with fits.open(path, disable_image_compression=True) as hdus:
        whole, places = Path(path).read_bytes(), [hdu.fileinfo() for hdu in hdus]
    return [(whole[at["hdrLoc"] : at["datLoc"]], whole[at["datLoc"] :][: at["datSpan"]]) for at in places]


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_every_type_keeps_its_header_byte_for_byte(dtype):
    pixels = data(2, 5, 7, dtype=dtype)
    save(with_cards(fits.PrimaryHDU(pixels), EXPTIME=(30.0, "seconds"), HISTORY="flat-fielded"), table())
    assert edit() == []
    np.testing.assert_array_equal(fits.getdata("out.fits"), pixels + 1)
    assert (units("out.fits")[0][0], units("out.fits")[1]) == (units("in.fits")[0][0], units("in.fits")[1])


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4"])
@pytest.mark.parametrize("scale", [0.25, -2])
def test_values_are_physical_and_blanks_stay(dtype, scale):
    stored = data(5, 7, dtype=dtype) + 10
    stored[0, 0] = blank = np.nan if dtype == "f4" else 3
    save(with_cards(fits.PrimaryHDU(stored), BSCALE=scale, BZERO=1e6, **({} if dtype == "f4" else {"BLANK": blank})))
    expected = np.where(stored > 3, 1e6 + scale * stored.astype(float), np.nan)
    np.testing.assert_array_equal(read_picture("in.fits").colour[..., 0], expected)
    edit(2 * scale)
    written = fits.getdata("out.fits", do_not_scale_image_data=True)
    np.testing.assert_allclose(written, np.where(stored > 3, stored + 2, blank), rtol=1e-6)


@pytest.mark.parametrize("dtype", ["i8", "u8", "f4"])
def test_unchanged_samples_are_exact_and_others_stay_in_range(dtype):
    extremes = [np.inf, np.nan, 1e-42] if dtype == "f4" else [np.iinfo(dtype).max - 1, np.iinfo(dtype).min, 2**53 + 1]
    save(fits.PrimaryHDU(np.array([extremes], dtype)))
    edit(0)
    assert Path("out.fits").read_bytes() == Path("in.fits").read_bytes()
    save(fits.PrimaryHDU(np.array([[0, 65530]], "u2")))
    edit(9)
    assert fits.getdata("out.fits").tolist() == [[9, 65535]]


@pytest.mark.parametrize(
    ("names", "edited"),
    [
        (["PRIMARY", "MASK", "UNCERT", ""], [0]),
        ([None, "SCI", "ERR", "DQ", "SCI", "ERR"], [1, 4]),
        ([None, "PREVIEW", "SCI"], [2]),
        ([None, "MASK", "CCD01", "WEIGHT01", "CCD02"], [2, 4]),
        ([None, "", ""], [1]),
    ],
)
def test_only_science_images_change(names, edited):
    save(fits.PrimaryHDU(names[0] and data(4, 6)), *(fits.ImageHDU(data(4, 6), name=n) for n in names[1:]), table())
    (note,) = edit()
    assert note.startswith("copied these images unchanged")
    pairs = zip(units("in.fits"), units("out.fits"), strict=True)
    assert [index for index, (before, after) in enumerate(pairs) if before != after] == edited


@pytest.mark.parametrize("seed", range(8))
def test_checksums_are_renewed(seed):
    pixels = np.random.default_rng(seed).integers(-30000, 30000, (3, 5, 7), np.int16) * (seed > 0) - 1
    save(fits.PrimaryHDU(pixels), table(), checksum=True)
    edit()
    with fits.open("out.fits") as hdus:
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus] == [(1, 1)] * 2
        assert hdus[0].header.comments["DATASUM"].startswith("data unit checksum")


@pytest.mark.parametrize(
    ("dtype", "method", "written"),
    [
        ("u2", "RICE_1", "RICE_1"),
        ("i4", "HCOMPRESS_1", "GZIP_2"),
        ("f4", "RICE_1", "GZIP_2"),
        ("u1", "GZIP_1", "GZIP_1"),
    ],
)
def test_tile_compression_stays_and_loses_nothing_more(dtype, method, written):
    image = with_cards(fits.CompImageHDU(data(2, 16, 20, dtype=dtype), name="SCI", compression_type=method), GAIN=1.5)
    save(fits.PrimaryHDU(), image, table(), checksum=True)
    assert edit() == []
    with warnings.catch_warnings(action="error"), fits.open("out.fits", checksum=True) as hdus:
        assert (hdus[1].name, hdus[1].header["GAIN"], hdus[1].data.dtype.str[1:]) == ("SCI", 1.5, dtype)
        np.testing.assert_array_equal(hdus[1].data, fits.getdata("in.fits") + 1)
    with fits.open("out.fits", disable_image_compression=True) as hdus:
        assert (hdus[1].header["ZCMPTYPE"], hdus[1].verify_checksum()) == (written, 1)
    assert units("out.fits")[::2] == units("in.fits")[::2]


def test_a_compressed_image_keeps_its_scaling():
    stored = data(6, 8)
    stored[0, 0] = -9
    image = with_cards(fits.CompImageHDU(stored), BSCALE=0.5, BZERO=10.0, BLANK=-9)
    save(fits.PrimaryHDU(), image)
    edit()
    np.testing.assert_array_equal(fits.getdata("out.fits"), np.where(stored < 0, np.nan, stored / 2 + 11))


def test_random_groups_and_trailing_bytes_are_copied():
    groups = fits.GroupData(data(9, 20, 30, dtype="f4"), parnames=["u"], pardata=[np.arange(9)], bitpix=-32)
    save(fits.GroupsHDU(groups), fits.ImageHDU(data(4, 6)))
    Path("in.fits").write_bytes(whole := Path("in.fits").read_bytes() + b"notes")
    assert edit() == []
    assert Path("out.fits").read_bytes() == whole.replace(data(4, 6).byteswap(), (data(4, 6) + 1).byteswap())


@pytest.mark.parametrize(("packer", "suffix"), [(gzip, "gz"), (bz2, "bz2")])
def test_packing_follows_the_name_of_the_output(packer, suffix):
    save(fits.PrimaryHDU(data(3, 4, 6)), fits.CompImageHDU(data(4, 6), name="SCI"), table(), checksum=True)
    Path("packed").write_bytes(packer.compress(Path("in.fits").read_bytes()))
    edit()
    edit(source="packed", target="again.fits")
    edit(source="packed", target=f"out.fits.{suffix}")
    assert packer.decompress(Path(f"out.fits.{suffix}").read_bytes()) == Path("again.fits").read_bytes()
    assert Path("again.fits").read_bytes() == Path("out.fits").read_bytes()


@pytest.mark.parametrize(
    ("shape", "cards", "series"),
    [((4,), {}, [0] * 4), ((3,), {}, [0, 1, 2]), ((2, 3), {"CTYPE3": "FREQ", "CTYPE4": "STOKES"}, [0, 0, 0, 1, 1, 1])],
)
def test_colours_and_polarisations_are_not_neighbouring_planes(shape, cards, series):
    save(with_cards(fits.PrimaryHDU(data(*shape, 4, 6)), **cards))
    assert read_planes("in.fits").series == series


def test_memory_does_not_grow_with_the_planes():
    save(fits.PrimaryHDU(cube := data(100, 128, 128, dtype="f4")))
    tracemalloc.start()
    edit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < cube.nbytes / 4


def test_other_formats_get_the_first_plane_and_give_a_new_file():
    save(fits.PrimaryHDU(cube := data(2, 4, 6)))
    notes = ["only the first of 2 frames is used", "TIFF cannot hold: FITS headers and extensions"]
    assert edit(target="out.tif") == [*notes, "a .fits would hold the whole file"]
    np.testing.assert_array_equal(tifffile.imread("out.tif"), cube[0] + 1)
    for dtype in ("u2", "f2"):
        rgb = data(4, 6, 3, dtype=dtype)
        assert write_picture("new.fits", Picture(colour=rgb)) == []
        np.testing.assert_array_equal(fits.getdata("new.fits"), np.moveaxis(rgb, 2, 0))
    assert write_picture("new.fits", Picture(colour=rgb, alpha=rgb[..., 0])) == ["FITS cannot hold: alpha"]


def with_value(whole, keyword, value):
    start = whole.index(f"{keyword:8}=".encode()) + 10
    return whole[:start] + f"{value:>20}".encode() + whole[start + 20 :]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda whole: whole[:3000], "truncated"),
        (lambda whole: whole[:500], "truncated in a header"),
        (lambda whole: gzip.compress(whole)[:-500], "cannot read this FITS file|truncated"),
        (lambda whole: gzip.compress(b"a text"), "unpack it first"),
        (lambda whole: with_value(whole, "NAXIS1", 10**18), "truncated in HDU 0"),
        (lambda whole: with_value(whole, "NAXIS1", -72), "NAXIS1 is -72"),
        (lambda whole: with_value(whole, "NAXIS", 1), "no image"),
        (lambda whole: with_value(whole, "NAXIS", 10**18), "NAXIS3 is missing"),
        (lambda whole: with_value(whole, "BITPIX", 24), "BITPIX"),
        (lambda whole: with_value(whole, "BSCALE", 0), "no scaling"),
    ],
)
def test_bad_files_are_refused_and_leave_no_output(damage, message):
    fits.PrimaryHDU(data(20, 50, dtype="u2")).writeto(file := io.BytesIO())
    Path("in.fits").write_bytes(damage(file.getvalue()))
    with pytest.raises(ValueError, match=message):
        edit()
    assert not Path("out.fits").exists()


def three_images(**options):
    save(fits.PrimaryHDU(), *(fits.ImageHDU(data(40, 40), name=name) for name in ("SCI", "ERR", "SCI")), **options)
    return Path("in.fits").read_bytes()


def changed():
    with fits.open("in.fits") as before, fits.open("out.fits") as after:
        return [index for index, hdu in enumerate(before) if not np.array_equal(hdu.data, after[index].data)]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_is_refused_wherever_it_is_cut(pack):
    whole = three_images()
    for start in range(2880, len(whole), 3 * 2880):  # a header, and 3200 bytes of data in two blocks
        for length in (1, 8, 100, 2879, 2880, 2880 + 3199):
            Path("in.fits").write_bytes(pack(whole[: start + length]))
            with pytest.raises(ValueError, match=f"truncated in .*HDU {start // (3 * 2880) + 1}"):
                edit()


def test_missing_padding_is_no_damage_and_missing_extensions_are_said():
    Path("in.fits").write_bytes(three_images()[:-2560])
    edit()
    np.testing.assert_array_equal(fits.getdata("out.fits", 3), data(40, 40) + 1)
    save(with_cards(fits.PrimaryHDU(data(4, 6)), NEXTEND=3), table())
    assert edit() == ["its NEXTEND announces 3 extensions, but it holds 1, so it may be truncated"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("number", [2, 3])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"XTENSION", b"XTENSIOM"),
        (b"'IMAGE ", b"'IMAGF "),
        (b"BITPIX", b"BITPIK"),
        (b"NAXIS1  =   ", b"NAXIS1  = ?!"),
        (b"EXTNAME = '", b"EXTNAME = ?"),
        (b"EXTNAME ", bytes(8)),
        (b"END" + b" " * 77, b" " * 80),
        (None, bytes(2880)),
    ],
    ids=range(8),
)
def test_a_header_that_cannot_be_parsed_is_refused(number, old, new):
    whole, start = three_images(), 2880 + (number - 1) * 3 * 2880
    at = whole.index(old, start) if old else start
    Path("in.fits").write_bytes(whole[:at] + new + whole[at + len(new) :])
    with pytest.raises(ValueError, match=f"header of HDU {number} is damaged"):
        edit()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["ImageHDU", "CompImageHDU"])
@pytest.mark.parametrize("history", [None, "Edited"])
def test_end_may_be_padded_with_nuls(kind, history):
    save(fits.PrimaryHDU(), getattr(fits, kind)(data(4, 6), name="SCI"), table())
    whole = Path("in.fits").read_bytes()
    Path("in.fits").write_bytes(re.sub(rb"END {77,}", lambda end: b"END".ljust(len(end[0]), b"\0"), whole))
    assert edit(history=history) == []
    assert changed() == [1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["ImageHDU", "CompImageHDU"])
@pytest.mark.parametrize("in_header", [False, True])
def test_a_failed_checksum_is_said_and_not_made_good(kind, in_header):
    images = (with_cards(getattr(fits, kind)(data(4, 6), name="SCI"), OBJECT="M31") for _ in range(2))
    save(fits.PrimaryHDU(), *images, checksum=True)
    whole = Path("in.fits").read_bytes()
    Path("in.fits").write_bytes(b"M33".join(whole.rsplit(b"M31", 1)) if in_header else whole[:-1] + b"\1")
    (note,) = edit(history="Edited")
    assert "fails its checksum in HDU 2," in note
    with fits.open("out.fits", disable_image_compression=True) as hdus:
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus] == [(1, 1), (1, 1), (0, 0)]
    assert changed() == [1, 2]


@pytest.mark.parametrize("cards", [0, 29, 30, 31])
def test_history_is_added_to_the_images_that_change(cards):
    """Also where the header has to grow by a block."""
    image = with_cards(fits.PrimaryHDU(data(4, 6)), **{f"KEY{number}": number for number in range(cards)})
    save(image, fits.ImageHDU(data(4, 6), name="ERR"), fits.CompImageHDU(data(4, 6), name="SCI"))
    edit(history=(text := "word " * 20))
    with fits.open("in.fits") as before, fits.open("out.fits") as after:
        assert [" ".join(hdu.header.get("HISTORY", [])) for hdu in after] == [text.strip(), "", text.strip()]
        assert list(after[0].header.items())[:-2] == list(before[0].header.items())
    assert changed() == [0, 2]
    write_picture("new.fits", Picture(colour=data(4, 6, 1), history="Edited"))
    assert list(fits.getheader("new.fits")["HISTORY"]) == ["Edited"]


def as_fpack_would(names):
    """It moves the primary image into an extension, and gives a name to each image that had none."""
    plain = [fits.PrimaryHDU(data(4, 6)), *(fits.ImageHDU(data(4, 6)) for _ in names[1:])]
    packed = [
        fits.CompImageHDU(hdu.data, hdu.header, name or "COMPRESSED_IMAGE")
        for hdu, name in zip(plain, names, strict=True)
    ]
    save(fits.PrimaryHDU(), *packed)
    assert Path("in.fits").read_bytes().count(b"ZSIMPLE =") == 1


@pytest.mark.parametrize(("names", "edited"), [(["", ""], [1]), (["", "", "SCI"], [1, 3]), (["RAW", "SCI"], [1, 2])])
def test_fpack_does_not_change_which_images_are_science(names, edited):
    as_fpack_would(names)
    edit()
    assert changed() == edited
    assert Path("out.fits").read_bytes().count(b"ZSIMPLE =") == 1


def test_plio_holds_unsigned_samples_without_their_offset():
    """astropy cannot write such a file, but its tiles are those of wider integers."""
    pixels = np.array([[0, 199, 32767, 32768, 65000, 7]] * 4, "i4")
    save(fits.PrimaryHDU(), with_cards(fits.CompImageHDU(pixels, compression_type="PLIO_1"), BZERX=32768))
    whole = Path("in.fits").read_bytes().replace(b"BZERX", b"BZERO")
    Path("in.fits").write_bytes(with_value(whole, "ZBITPIX", 16))
    np.testing.assert_array_equal(read_picture("in.fits").colour[..., 0], pixels)
    edit()
    np.testing.assert_array_equal(fits.getdata("out.fits"), pixels + 1)


def test_the_headers_that_are_parsed_grow_in_step_with_the_packed_images(monkeypatch):
    parsed, parse, counts = [], fits.Header.fromstring, []
    monkeypatch.setattr(fits.Header, "fromstring", lambda *args, **more: parsed.append(1) or parse(*args, **more))
    for count in (1, 2, 6):
        save(fits.PrimaryHDU(), *(fits.CompImageHDU(data(4, 6), name="SCI") for _ in range(count)))
        parsed.clear()
        edit()
        counts.append(len(parsed))
    assert 0 < counts[2] - counts[0] == 5 * (counts[1] - counts[0])


@pytest.mark.parametrize(
    ("extensions", "edited", "note"),
    [
        ([], range(13), "12 of 25: N1, N2, N3, N4, N5, N6, N7, N8 and 4 more (--extensions chooses"),
        (["s*", "N?", "N1[0-2]"], range(1, 25), "1 of 25: PRIMARY"),
        (["primary", "N2", "3", "20-22"], [0, 3, 14, 20, 21, 22], "19 of 25: S1, S2, S4,"),
    ],
)
def test_extensions_are_counted_and_can_be_chosen(extensions, edited, note):
    chips = (fits.ImageHDU(data(4, 6), name=f"{side}{number}") for side in "SN" for number in range(1, 13))
    save(with_cards(fits.PrimaryHDU(data(4, 6)), **({} if extensions else {"EXTNAME": "S0"})), *chips)
    assert note in edit(extensions=extensions)[0]
    assert changed() == list(edited)


def test_a_choice_of_extensions_is_checked_and_reaches_other_formats():
    save(fits.PrimaryHDU(data(4, 6)), fits.ImageHDU(data(5, 7), name="B"), table())
    with pytest.raises(ValueError, match=r"STARS matches none of its images, which are 0 \(PRIMARY\), 1 \(B\)"):
        edit(extensions=["B", "STARS"])
    edit(target="out.tif", extensions=["B"])
    np.testing.assert_array_equal(tifffile.imread("out.tif"), data(5, 7) + 1)
    with pytest.raises(ValueError, match="over the limit of 30"):
        edit(extensions=["B"], max_pixels=30)


def test_without_astropy_the_remedy_is_named(monkeypatch):
    save(fits.PrimaryHDU(data(4, 6)))
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    monkeypatch.setattr(report, "READ_SUFFIXES", (".png",))
    with pytest.raises(ValueError, match="pip install astropy"):
        read_picture("in.fits")
    assert "pip install astropy" in report.describe_passed_over([".fits.gz"])


def test_the_commands_take_fits(capsys):
    Path("in").mkdir()
    noisy = np.random.default_rng(0).normal(1000, 20, (48, 48)).round().astype("u2")
    fits.HDUList([fits.PrimaryHDU(noisy), table()]).writeto("in/m31.v2.FITS.gz")
    assert main(["denoise", "in", "-o", "out", "--sigma", "20", "--method", "shrinkage"]) == 0
    clean = fits.getdata("out/m31.v2.FITS.gz")
    assert (clean.dtype, clean.std() < 8, abs(clean.mean() - noisy.mean()) < 0.5) == (np.uint16, True, True)
    (history,) = fits.getheader("out/m31.v2.FITS.gz")["HISTORY"]
    assert history == f"Denoised by qdwt {__version__}: shrinkage, sigma 20, strength 1"
    assert main(["show", "in", "-o", "shown"]) == 0
    assert np.ptp(Image.open("shown/m31.v2.png")) > 100
    assert main(["compress", "in/m31.v2.FITS.gz", "-o", "a.qdw"]) == 1
    assert "fpack" in capsys.readouterr().err
