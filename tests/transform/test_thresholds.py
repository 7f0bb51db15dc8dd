"""Thresholds on complex bands, and on levels that differ in their directions."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import qdwt

RULES = {"soft": qdwt.soft_threshold, "hard": qdwt.hard_threshold}


pytestmark = pytest.mark.usefixtures("path")


@pytest.fixture
def coeffs():
    """Twelve directions and then six."""
    bands = [torch.randn(2, 12, 4, 14, dtype=torch.complex64), torch.randn(2, 6, 2, 7, dtype=torch.complex64)]
    return qdwt.decompose(torch.rand(2, 8, 28), 2).replace(bands=bands)


@pytest.mark.parametrize("kind", RULES)
def test_complex_thresholds_agree_with_pywavelets(coeffs, kind):
    thresholds = [torch.rand(12), torch.rand(6, dtype=torch.float64)]
    result = RULES[kind](coeffs, thresholds)
    for before, after, level in zip(coeffs.bands, result.bands, thresholds, strict=True):
        assert after.dtype == torch.complex64
        for j, threshold in enumerate(level.tolist()):
            np.testing.assert_allclose(
                after[:, j], pytest.importorskip("pywt").threshold(before[:, j].numpy(), threshold, kind), atol=1e-6
            )


@pytest.mark.parametrize("kind", RULES)
@pytest.mark.parametrize("size", [0.0, 0.5, float("inf")])
def test_gradients_are_finite_at_zero(kind, size):
    x = torch.tensor([0, 1e-30j, 1 + 1j], requires_grad=True)
    threshold = torch.tensor(size, requires_grad=True)
    y = RULES[kind](x, threshold)
    torch.view_as_real(y).sum().backward()
    assert y[0] == 0
    assert x.grad.isfinite().all()
    assert kind == "hard" or threshold.grad.isfinite()


@pytest.mark.parametrize("kind", RULES)
def test_views_of_complex_tensors(kind):
    x = torch.randn(3, 1, 4, dtype=torch.complex64)
    for view in (x.conj(), x.permute(2, 0, 1), x[..., :1], x.expand(3, 5, 4), x[0, 0, 0], x[:0]):
        for threshold in (0.5, torch.rand(2, 1, 1, 1)):
            plain = view.resolve_conj().contiguous()
            assert_close(RULES[kind](view, threshold), plain.sgn() * RULES[kind](plain.abs(), threshold))


def test_the_complex_soft_threshold_has_the_right_gradients():
    x, threshold = torch.randn(20, dtype=torch.complex128), torch.tensor(0.7, dtype=torch.float64)
    assert torch.autograd.gradcheck(qdwt.soft_threshold, (x.requires_grad_(), threshold.requires_grad_()))


def test_a_list_of_rows_means_what_the_table_does():
    coeffs, table = qdwt.decompose(torch.randn(8, 24), 2), torch.rand(2, 6)  # the second level is six columns wide
    assert qdwt.soft_threshold(coeffs, list(table)).flatten().equal(qdwt.soft_threshold(coeffs, table).flatten())


@pytest.mark.filterwarnings("error")
def test_a_vector_as_long_as_the_bands_are_wide_broadcasts():
    coeffs, columns = qdwt.decompose(torch.randn(8, 16), 1), torch.rand(8)
    assert qdwt.hard_threshold(coeffs, [columns]).bands[0].equal(qdwt.hard_threshold(coeffs.bands[0], columns))


@pytest.mark.parametrize(
    ("wavelet", "reading", "shape"), [("frame", "columns", (1, 6)), ("complex", "directions", (6, 1, 1))]
)
def test_a_vector_that_fits_both_readings_warns(wavelet, reading, shape):
    coeffs, vector = qdwt.decompose(torch.randn(8, 12), 1, wavelet), torch.rand(6)
    with pytest.warns(UserWarning, match=rf"applied to the {reading}; write vector\[:, None, None\]") as caught:
        result = qdwt.soft_threshold(coeffs, [vector])
    assert caught[0].filename == __file__
    assert result.bands[0].equal(qdwt.soft_threshold(coeffs, [vector.reshape(shape)]).bands[0])


@pytest.mark.parametrize("rule", [*RULES.values(), qdwt.keep_largest])
def test_symbolic_tracing(rule):
    def model(x):
        return qdwt.reconstruct(rule(qdwt.decompose(x, 2, "complex"), 0.25))

    x = torch.randn(3, 9, 16)
    assert torch.fx.symbolic_trace(model)(x).equal(model(x))


@pytest.mark.parametrize("kind", RULES)
def test_a_traced_graph_gives_the_same(kind):
    class Model(torch.nn.Module):
        def forward(self, x):
            return RULES[kind](x, torch.linspace(0, 2, 6)[:, None, None])

    x = torch.randn(2, 6, 3, 5, dtype=torch.complex64)
    assert_close(torch.jit.trace(Model(), x.flip(0))(x), Model()(x))


@pytest.mark.slow
def test_the_compiler_makes_one_graph_with_finite_gradients():
    def model(x):
        return qdwt.soft_threshold(x, 0.5) + qdwt.hard_threshold(x, 1.0)

    x = (torch.randn(6, 3, 5, dtype=torch.complex64) * (torch.rand(5) > 0.4)).requires_grad_()
    results = torch.compile(model, fullgraph=True, backend="aot_eager")(x), model(x)
    assert_close(*results)
    assert_close(*(torch.autograd.grad(y, x, x + 1) for y in results))


def test_keep_largest_ranks_magnitudes_and_keeps_phases(coeffs):
    result, vector = qdwt.keep_largest(coeffs, 0.25), coeffs.flatten()
    least = vector.abs().sort(descending=True).values[:, vector.shape[1] // 4 - 1, None]
    assert result.low.dtype == torch.float32
    assert_close(result.flatten(), vector * (vector.abs() >= least))


def test_refusals_name_the_remedy(coeffs):
    with pytest.raises(ValueError, match=r"\[12, 6\] directions.*list"):
        qdwt.soft_threshold(coeffs, torch.ones(2, 6))
    with pytest.raises(TypeError, match=r"real.*\.abs\(\)"):
        qdwt.hard_threshold(coeffs, torch.tensor(1j))
