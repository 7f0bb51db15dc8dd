import copy

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file

from qdwt.denoising import Denoiser
from qdwt.denoising.legacy import Version1Network
from qdwt.denoising.weights import FORMAT, SHIPPED, load_network, save_network
from scripts.train_denoiser.start import VERSION_1
from tests.denoising.pictures import SAMPLES

WEIGHTS = SAMPLES / "weights-v1.safetensors"  # a narrow network with random weights


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_weights_give_the_same_results(version):
    with np.load(SAMPLES / f"results-v{version}.npz") as stored:
        x, denoiser = torch.from_numpy(stored["x"]), Denoiser(weights=SAMPLES / f"weights-v{version}.safetensors")
        np.testing.assert_allclose(denoiser(x, 0.1), stored["colour"], atol=1e-5)
        np.testing.assert_allclose(denoiser(x[0], 0.1), stored["grey"], atol=1e-5)
        if version > 1:
            np.testing.assert_allclose(denoiser(x), stored["found"], atol=1e-4)


def test_the_denoisers_of_version_1_give_what_they_gave_away_from_the_borders():
    learned, shrinkage = Denoiser(weights=VERSION_1), torch.load(SAMPLES / "shrinkage-v1.pt", weights_only=False)
    with np.load(SAMPLES / "shipped-results-v1.npz") as stored:
        x = torch.from_numpy(stored["x"]).float()
        for name, result in {
            "colour": learned(x, 0.1),
            "grey": learned(x[0]),
            "shrinkage": shrinkage(x[0], 0.1),
        }.items():
            assert abs(result.numpy() - stored[name])[..., 12:-12, 12:-12].mean() < 0.5 / 255, name


def test_a_pickle_of_version_1_opens():
    x, pickled = torch.rand(3, 8, 8), torch.load(SAMPLES / "denoiser-v1.pt", weights_only=False)
    assert torch.equal(pickled(x, 0.1), Denoiser(weights=WEIGHTS)(x, 0.1))
    newer = Denoiser(weights=SAMPLES / "weights-v2.safetensors")
    pickled.load_state_dict(newer.state_dict())
    assert torch.equal(pickled(x), newer(x))


def test_a_state_brings_its_own_network():
    x, model = torch.rand(3, 8, 8).double(), torch.nn.Sequential(Denoiser(weights=SAMPLES / "weights-v2.safetensors"))
    newer, expected = copy.deepcopy(model.double().state_dict()), model(x)
    model.load_state_dict({f"0.{name}": value for name, value in load_file(SAMPLES / "state-v1.safetensors").items()})
    assert torch.equal(model(x), Denoiser(weights=WEIGHTS)(x))
    assert model.state_dict()["0.version"] == 1
    assert {(weight.dtype, weight.requires_grad) for weight in model.parameters()} == {(torch.float64, False)}
    model.load_state_dict(newer)
    assert torch.equal(model(x), expected)


@pytest.mark.parametrize("method", ["learned", "shrinkage"])
def test_state_dict_can_be_saved_and_carries_its_version(method, tmp_path):
    model = torch.nn.Sequential(Denoiser(method))
    save_file(model.state_dict(), tmp_path / "state")
    state = load_file(tmp_path / "state")
    model.load_state_dict(state)
    with pytest.raises(ValueError, match=r"version 4.*upgrade"):
        model.load_state_dict(state | {"0.version": torch.tensor(4)})


def test_shipped_weights_are_small_and_survive_saving(tmp_path):
    assert SHIPPED.stat().st_size < 5e6
    save_network(load_network(SHIPPED), tmp_path / "copy")
    torch.testing.assert_close(load_file(tmp_path / "copy"), load_file(SHIPPED), atol=0, rtol=0)


@pytest.mark.parametrize(
    ("metadata", "drop", "message"),
    [
        (None, 0, "does not hold denoiser weights"),
        ({"format": FORMAT.mark, "version": "4"}, 0, "upgrade qdwt"),
        ({"format": FORMAT.mark, "version": "1"}, 1, "a layer is missing"),
    ],
)
def test_wrong_files_are_refused(metadata, drop, message, tmp_path):
    save_file(dict(list(load_file(WEIGHTS).items())[drop:]), tmp_path / "wrong", metadata)
    with pytest.raises(ValueError, match=message):
        Denoiser(weights=tmp_path / "wrong")


def test_truncated_file_is_refused(tmp_path):
    (tmp_path / "cut").write_bytes(WEIGHTS.read_bytes()[:-9])
    with pytest.raises(ValueError, match="damaged"):
        Denoiser(weights=tmp_path / "cut")


FIRST = "grey.levels.0.read.weight"


@pytest.mark.parametrize(
    ("name", "tensor", "message"),
    [
        (FIRST, torch.zeros(10**6, 0), "1 to 512 features"),
        (FIRST, torch.zeros(512, 0), "was expected"),
        (FIRST, torch.zeros(()), "1 to 512 features"),
        ("colour.up.0.weight", torch.zeros(3), "was expected"),
        ("colour.up.0.weight", torch.zeros(3, dtype=torch.int8), "floating-point"),
        (FIRST, load_file(WEIGHTS)[FIRST] * torch.nan, "not finite"),
    ],
)
def test_a_file_is_not_believed(name, tensor, message, tmp_path):
    save_file(load_file(WEIGHTS) | {name: tensor}, tmp_path / "wrong", {"format": FORMAT.mark, "version": "1"})
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        Denoiser(weights=tmp_path / "wrong")


def test_a_small_state_cannot_ask_for_a_large_network():
    with torch.device("meta"):
        wide = Version1Network([512] * 5)
    state = {f"_model.{name}": torch.zeros(()).expand(weight.shape) for name, weight in wide.named_parameters()}
    denoiser = Denoiser(weights=SAMPLES / "weights-v2.safetensors")
    with pytest.raises(ValueError, match="holds fewer numbers"):
        denoiser.load_state_dict(state | {"version": torch.tensor(1.0)})
    assert denoiser.state_dict()["version"] == 2
