"""Shrinking by magnitudes, with and without the C++ extension, against the formula."""

import pytest
import torch
from torch.testing import assert_close

from qdwt.transform.shrinkage import HARD, shrink

POWERS = [1, 1.5, 2, HARD]


def formula(x, threshold, power, joint=False):
    size = torch.linalg.vector_norm(x, dim=0) if joint else x.abs()
    return x * (size > threshold) * (1 if power == HARD else 1 - (threshold / size) ** power)


def check(x, threshold, power, joint):
    x, threshold = x.requires_grad_(), threshold.requires_grad_()
    ours, expected = shrink(x, threshold, power=power, joint=joint), formula(x, threshold, power, joint)
    assert_close(ours, expected)
    inputs, gradient = [x] if power == HARD else [x, threshold], torch.randn_like(expected)
    assert_close(*(torch.autograd.grad(y, inputs, gradient) for y in (ours, expected)), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_the_kernel(variant, power, joint, dtype):
    for shape in (), (6, 1, 1), (3, 1, 1, 1), (3, 6, 5, 1):
        check(torch.randn(2, 3, 6, 5, 7, dtype=dtype), 2 * torch.rand(shape, dtype=dtype.to_real()), power, joint)


@pytest.mark.parametrize("power", [*POWERS, 3])
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_plain_torch(power, joint, dtype):
    check(torch.randn(2, 6, 5, dtype=dtype), 2 * torch.rand(6, 5, dtype=torch.float64), power, joint)


def test_large_planes_are_shared_among_threads(threads):
    threads(3)
    check(torch.randn(3, 20011, dtype=torch.complex128), torch.rand(3, 1, dtype=torch.float64), 1, False)


@pytest.mark.parametrize("power", POWERS)
def test_magnitudes_whose_squares_leave_the_range(path, power):
    x = torch.tensor([3 + 4j] * 9)
    for scale in 1e-30, 1e30:
        assert_close(shrink(scale * x, 2 * scale, power=power) / scale, formula(x, 2, power))


def test_a_magnitude_that_equals_the_threshold_is_dropped(path):
    x = torch.randn(40, dtype=torch.complex64)
    assert all(shrink(x, size, power=HARD)[i] == 0 for i, size in enumerate(x.abs()))


def test_a_nan_stays_one(path):
    x = torch.tensor([complex(torch.nan, 0), 0, 1, 2, 3])
    assert shrink(x, 1.0).isnan().tolist() == shrink(x, 1.0, power=HARD).isnan().tolist() == x.isnan().tolist()


@pytest.mark.parametrize("power", POWERS[:-1])
@pytest.mark.parametrize("joint", [False, True])
def test_every_kind_of_derivative_also_at_zero(path, power, joint):
    x, threshold = torch.randn(2, 4, dtype=torch.complex128), torch.tensor(0.7, dtype=torch.float64)
    x[:, 0] = 0

    def function(x, threshold):  # the threshold depends on x too
        return shrink(x, threshold + 0.1 * x.real.mean(), power=power, joint=joint)

    inputs = x.requires_grad_(), threshold.requires_grad_()
    assert torch.autograd.gradcheck(function, inputs, check_forward_ad=True, check_batched_grad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(function, inputs, fast_mode=True)


def test_the_layout_is_kept_and_the_input_too_unless_it_is_given_up(variant):
    x = torch.randn(2, 4, 5, 6, dtype=torch.complex64).contiguous(memory_format=torch.channels_last)
    copy, result = x.clone(), shrink(x, 0.5)
    assert result.stride() == x.stride()
    assert x.equal(copy)
    assert shrink(x, 0.5, overwrite=True).data_ptr() == x.data_ptr()
    assert x.equal(result)


def test_the_result_may_be_changed_in_place(path):
    x = torch.randn(9, dtype=torch.complex64, requires_grad=True)
    ours, expected = (rule(x, 0.5).mul_(2).real.sum() for rule in (shrink, lambda x, t: formula(x, t, 1)))
    assert_close(torch.autograd.grad(ours, x), torch.autograd.grad(expected, x))


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_a_threshold_of_zero_has_its_slope(path, dtype):
    x, threshold = torch.randn(9, dtype=dtype), torch.zeros((), dtype=torch.float64, requires_grad=True)
    assert_close(torch.autograd.grad((x.conj() * shrink(x, threshold)).real.sum(), threshold)[0], -x.abs().sum())
