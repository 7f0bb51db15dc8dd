from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file

from qdwt.denoising import Denoiser
from qdwt.denoising.weights import FORMAT, SHIPPED, load_network, save_network

SAMPLES = Path(__file__).parent / "samples"
WEIGHTS = SAMPLES / "weights-v1.safetensors"  # a narrow network with random weights


def test_version_1_weights_give_the_same_results():
    with np.load(SAMPLES / "results-v1.npz") as stored:
        x, denoiser = torch.from_numpy(stored["x"]), Denoiser(weights=WEIGHTS)
        np.testing.assert_allclose(denoiser(x, 0.1), stored["colour"], atol=1e-5)
        np.testing.assert_allclose(denoiser(x[0], 0.1), stored["grey"], atol=1e-5)


def test_version_1_state_dict_loads():
    x, denoiser = torch.rand(3, 8, 8), Denoiser(weights=WEIGHTS)
    expected = denoiser(x, 0.1)
    for weight in denoiser.parameters():
        weight.zero_()
    assert not torch.equal(denoiser(x, 0.1), expected)
    denoiser.load_state_dict(load_file(SAMPLES / "state-v1.safetensors"))
    assert torch.equal(denoiser(x, 0.1), expected)


@pytest.mark.parametrize("method", ["learned", "shrinkage"])
def test_state_dict_can_be_saved_and_carries_its_version(method, tmp_path):
    model = torch.nn.Sequential(Denoiser(method))
    save_file(model.state_dict(), tmp_path / "state")
    state = load_file(tmp_path / "state")
    model.load_state_dict(state)
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
        model.load_state_dict(state | {"0.version": torch.tensor(2)})


def test_shipped_weights_are_small_and_survive_saving(tmp_path):
    assert SHIPPED.stat().st_size < 5e6
    save_network(load_network(SHIPPED), tmp_path / "copy")
    torch.testing.assert_close(load_file(tmp_path / "copy"), load_file(SHIPPED), atol=0, rtol=0)


@pytest.mark.parametrize(
    ("metadata", "drop", "message"),
    [
        (None, 0, "does not hold denoiser weights"),
        ({"format": FORMAT, "version": "2"}, 0, "upgrade qdwt"),
        ({"format": FORMAT, "version": "1"}, 1, "a layer is missing"),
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
