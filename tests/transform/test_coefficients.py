"""Coefficients in torch's own machinery, and with complex bands or other numbers of directions."""

import copy
import dataclasses
import io
import pickle
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch
from torch.nn.parallel import scatter_gather
from torch.testing import assert_close
from torch.utils.data import DataLoader, default_collate

import qdwt
from qdwt import QDWT, banks

SAMPLES = Path(__file__).parent / "samples"
STORED_IMAGE = torch.arange(35.0).reshape(5, 7).sin()
X = torch.rand(5, 2, 13, 15, generator=torch.Generator().manual_seed(0))
WAVELETS = {
    "name": "orthonormal",
    "design": banks.Frame(ring=np.float64(0.5)),
    "bank": qdwt.filter_bank("frame", (16, 16)),
    "frozen": QDWT(2, "tuned", learnable=True).freeze(),
    "list": ["frame", banks.Frame(ring=0.4)],
    "compact": ["compact", "compact-complex"],
    "frozen compact": banks.compact.Compact(np.linspace(-1, 1, 84)),
}


@dataclasses.dataclass(frozen=True)
class UsersFrame(banks.Frame):
    pass


def saved_and_loaded(value, **options):
    file = io.BytesIO()
    torch.save(value, file)
    return torch.load(io.BytesIO(file.getvalue()), **options)


def gather(outputs):
    """`DataParallel`'s gather, without its CUDA leaf."""
    with mock.patch.object(scatter_gather.Gather, "apply", lambda _, dim, *parts: torch.cat(parts, dim)):
        return scatter_gather.gather(outputs, 0)


def with_complex_bands(low_type=torch.float32):
    """Twelve directions and then six."""
    bands = [torch.randn(2, 12, 4, 4, dtype=torch.complex64), torch.randn(2, 6, 2, 2, dtype=torch.complex64)]
    return qdwt.decompose(torch.rand(2, 8, 8), 2).replace(low=torch.randn(2, 2, 2, dtype=low_type), bands=bands)


@pytest.mark.parametrize("kind", WAVELETS)
def test_the_default_load_opens_them(kind):
    coeffs = qdwt.decompose(X, 2, WAVELETS[kind])
    loaded = saved_and_loaded({"coeffs": coeffs})["coeffs"]
    assert loaded.flatten().equal(coeffs.flatten())
    assert_close(qdwt.reconstruct(loaded), X)


@pytest.mark.parametrize("decimate", [True, False])
@pytest.mark.parametrize("mode", ["periodic", "symmetric", "zero"])
@pytest.mark.parametrize("wavelet", ["frame", "compact"])
def test_a_learnable_layer_and_its_coefficients_load_together(wavelet, mode, decimate):
    trained, fresh = (QDWT(2, wavelet, mode=mode, decimate=decimate, learnable=True) for _ in range(2))
    torch.nn.init.normal_(*trained.parameters(), std=0.02)
    state, coeffs = saved_and_loaded([trained.state_dict(), trained(X[0])])
    fresh.load_state_dict(state)
    assert_close(fresh.inverse(coeffs), X[0])


@pytest.mark.parametrize(
    ("wavelet", "mode", "version"), [("frame", "symmetric", 1), ("frame", "zero", 2), ("compact", "periodic", 2)]
)
def test_only_what_older_releases_cannot_read_has_the_new_version(wavelet, mode, version):
    assert qdwt.decompose(X, 1, wavelet, mode=mode).__reduce__()[1][2][0] == version


def test_a_users_own_design_needs_their_trust():
    coeffs = qdwt.decompose(X, 2, UsersFrame(ring=0.5))
    with pytest.raises(pickle.UnpicklingError, match=r"add_safe_globals\(\[.*UsersFrame"):
        saved_and_loaded(coeffs)
    with torch.serialization.safe_globals([UsersFrame]):
        assert_close(qdwt.reconstruct(saved_and_loaded(coeffs)), X)


@pytest.mark.parametrize(
    ("name", "weights_only", "count"),
    [("coefficients-v2.pt", True, 3), ("coefficients-v1.pt", True, 7), ("coefficients-0.1.pt", False, 3)],
)
def test_stored_samples_still_mean_the_same(name, weights_only, count):
    stored = torch.load(SAMPLES / name, weights_only=weights_only)
    assert len(stored) == count
    for coeffs in stored.values():
        assert_close(qdwt.reconstruct(coeffs), STORED_IMAGE)


@pytest.mark.parametrize(
    "change",
    [
        lambda context: [99],
        lambda context: [*context[:2], [{"class": "Future", "fields": {}}], *context[3:]],
        lambda context: [*context[:2], [{"class": "Frame", "fields": {"future": 1}}], *context[3:]],
    ],
)
def test_a_newer_file_asks_for_an_upgrade(change):
    load, (low, bands, context), _ = qdwt.decompose(X, 1).__reduce__()
    with pytest.raises(ValueError, match="upgrade qdwt"):
        load(low, bands, change(context))


@pytest.mark.parametrize(
    "imports", ["import torch, qdwt", "import qdwt; assert 'torch' not in sys.modules; import torch"]
)
def test_a_new_process_needs_only_the_import(imports):
    program = f"""import sys; {imports}
assert "qdwt.transform" not in sys.modules and "qdwt" not in type(torch.serialization.__loader__).__module__
torch.testing.assert_close(qdwt.reconstruct(torch.load(sys.argv[1])["bank"]), torch.arange(35.0).reshape(5, 7).sin())"""
    subprocess.run([sys.executable, "-c", program, SAMPLES / "coefficients-v1.pt"], check=True)


def test_added_attributes_of_plain_data_load():
    coeffs = qdwt.decompose(X, 2)
    coeffs.label, coeffs.notes = "cat", {"boxes": [(1, 2.5, None)], "mask": torch.ones(2)}
    loaded = saved_and_loaded(saved_and_loaded(coeffs))
    assert (loaded.label, loaded.notes["boxes"]) == ("cat", [(1, 2.5, None)])
    assert loaded.notes["mask"].tolist() == [1, 1]
    assert_close(qdwt.reconstruct(loaded), X)


def test_copies_keep_what_a_user_added():
    coeffs = qdwt.decompose(X, 2, WAVELETS["bank"])
    coeffs.label = "cat"
    for twin in (copy.copy(coeffs), copy.deepcopy(coeffs), pickle.loads(pickle.dumps(coeffs))):
        assert twin.label == "cat"
        assert_close(qdwt.reconstruct(twin), X)
    assert copy.copy(coeffs).low is coeffs.low
    assert copy.deepcopy(coeffs).low.data_ptr() != coeffs.low.data_ptr()


@pytest.mark.parametrize("wavelet", [WAVELETS["design"], WAVELETS["frozen"], UsersFrame()], ids=type)
def test_an_exported_program_stores_our_own_designs(wavelet):
    layer, file = QDWT(1, wavelet), io.BytesIO()
    torch.export.save(torch.export.export(layer, (X,), strict=False), file)
    coeffs = torch.export.load(file).module()(X)
    assert_close(layer.inverse(coeffs) if isinstance(wavelet, UsersFrame) else qdwt.reconstruct(coeffs), X)


@pytest.mark.parametrize("kind", WAVELETS)
def test_a_data_loader_batches_them(kind):
    layer = QDWT(2, WAVELETS[kind])
    samples = [(saved_and_loaded(layer(x)), label) for label, x in enumerate(X)]
    batch, labels = next(iter(DataLoader(samples, batch_size=5)))
    assert labels.tolist() == [0, 1, 2, 3, 4]
    assert_close(batch.flatten(), layer(X).flatten())
    assert_close(qdwt.reconstruct(batch), X)


def test_pinning_reaches_every_tensor():
    coeffs = qdwt.decompose(X, 2)
    with mock.patch.object(torch.Tensor, "pin_memory", lambda x: -x):
        assert coeffs.pin_memory().flatten().equal(-coeffs.flatten())


@pytest.mark.parametrize("join", [default_collate, gather])
def test_only_like_coefficients_are_joined(join):
    """All of these have the same shapes."""
    coeffs = qdwt.decompose(X, 2)
    with pytest.raises(ValueError, match=r"\(13, 15\) and \(13, 14\)"):
        join([coeffs, qdwt.decompose(X[..., :14], 2)])
    with pytest.raises(ValueError, match=r"'frame'.*ring=0\.4.*one layer"):
        join([coeffs, qdwt.decompose(X, 2, banks.Frame(ring=0.4))])


def test_gather_finds_them_inside_other_outputs():
    outputs = [{"a": qdwt.decompose(x, 1), "b": [qdwt.decompose(x[..., :9], 2, "shannon")]} for x in X.split(3)]
    joined = gather(outputs)
    assert_close(qdwt.reconstruct(joined["a"]), X)
    assert_close(qdwt.reconstruct(joined["b"][0]), X[..., :9])


def test_dataclasses_replace():
    coeffs = qdwt.decompose(X, 2)
    assert_close(qdwt.reconstruct(dataclasses.replace(coeffs)), X)
    doubled = dataclasses.replace(coeffs, low=2 * coeffs.low, bands=tuple(2 * band for band in coeffs.bands))
    assert_close(qdwt.reconstruct(doubled), 2 * X)
    assert_close(qdwt.reconstruct(dataclasses.replace(coeffs, size=(13, 14))), X[..., :14])


@pytest.mark.parametrize("low_type", [torch.float32, torch.complex64])
def test_flatten_keeps_imaginary_parts_and_unflatten_is_its_adjoint(low_type):
    coeffs = with_complex_bands(low_type)
    vector = coeffs.flatten()
    assert vector.shape == (2, 4 + 12 * 16 + 6 * 4)
    assert_close(tuple(coeffs.unflatten(vector)), tuple(coeffs), rtol=0, atol=0)

    other = torch.randn_like(vector)
    low, bands = coeffs.unflatten(other)
    products = [(a.conj() * b).real.sum() for a, b in zip([low, *bands], [coeffs.low, *coeffs.bands], strict=True)]
    assert_close(sum(products), (other.conj() * vector).real.sum())


def test_a_complex_vector_makes_real_coefficients_complex():
    coeffs = qdwt.decompose(X, 2)
    assert coeffs.unflatten(1j * coeffs.flatten()).low.equal(1j * coeffs.low)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("args", "kwargs", "real", "complex_"),
    [
        ((torch.float64,), {}, torch.float64, torch.complex128),
        ((float,), {}, torch.float64, torch.complex128),
        ((torch.zeros(1, dtype=torch.float64),), {}, torch.float64, torch.complex128),
        (("cpu", torch.complex128, True), {}, torch.float64, torch.complex128),
        ((), {"dtype": torch.bfloat16, "copy": True}, torch.bfloat16, torch.complex64),
        (("cpu",), {}, torch.float32, torch.complex64),
    ],
)
def test_to_sets_only_the_precision_of_complex_coefficients(args, kwargs, real, complex_):
    for low_type, expected in ((torch.float32, real), (torch.complex64, complex_)):
        coeffs = with_complex_bands(low_type)
        low, bands = coeffs.to(*args, **kwargs)
        assert_close(low, coeffs.low.to(expected))
        assert_close(bands, [band.to(complex_) for band in coeffs.bands])


def test_complex_coefficients_do_not_become_integers():
    with pytest.raises(TypeError, match=r"int32.*floating-point"):
        with_complex_bands().to(torch.int32)


def test_directions_are_counted_level_by_level():
    coeffs = with_complex_bands()
    fine, coarse = coeffs.select(directions=iter([0, -1])).bands
    assert fine.abs().sum((0, 2, 3)).nonzero().flatten().tolist() == [0, 11]
    assert coarse.abs().sum((0, 2, 3)).nonzero().flatten().tolist() == [0, 5]
    assert coeffs.select(levels=0, directions=9).bands[0][:, 9].equal(coeffs.bands[0][:, 9])
    assert coeffs.select(low=True).flatten().equal(coeffs.flatten())
    with pytest.raises(ValueError, match="0 to 5, got 9"):
        coeffs.select(directions=9)
