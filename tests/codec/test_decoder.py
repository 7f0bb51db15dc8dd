import numpy as np
import pytest
from PIL import Image

from qdwt.codec import DecodeError, decode, encode, read_header
from qdwt.codec.container import pack, unpack


@pytest.mark.parametrize(("reduce", "tune"), [(1, "psnr"), (2, "perceptual"), (3, "psnr"), (9, "perceptual")])
def test_a_preview_resembles_the_shrunk_picture(photo, reduce, tune):
    pixels = np.dstack([photo, photo[::-1, :, 0] | 1])
    preview = decode(encode(pixels, quality=90, tune=tune), reduce=reduce)
    expected = np.dstack([Image.fromarray(pixels[..., c]).reduce(2**reduce) for c in range(4)])
    assert (preview.shape, preview.dtype) == (expected.shape, np.uint8)
    assert np.abs(preview[..., 3].astype(int) - expected[..., 3]).max() <= 1
    assert np.sqrt(np.mean((preview.astype(int) - expected) ** 2)) < 9


def test_a_preview_needs_only_the_start_of_the_stream(photo):
    contents = unpack(data := encode(photo))
    cut = pack(contents._replace(stream=contents.stream[: len(contents.stream) // 8 * 4]))
    assert np.array_equal(decode(cut, reduce=2), decode(data, reduce=2))
    with pytest.raises(DecodeError, match="coefficients are damaged"):
        decode(cut)


def test_max_pixels_is_inclusive(samples):
    header = read_header(samples["rgb"])
    assert decode(samples["rgb"], max_pixels=header.height * header.width).shape == header.shape
    with pytest.raises(DecodeError, match="max_pixels"):
        decode(samples["rgb"], max_pixels=header.height * header.width - 1)


@pytest.mark.parametrize(
    ("options", "error"), [({"reduce": -1}, ValueError), ({"reduce": 0.5}, TypeError), ({"max_pixels": 0}, ValueError)]
)
def test_bad_arguments(samples, options, error):
    with pytest.raises(error, match=next(iter(options))):
        decode(samples["pixel"], **options)
