import contextlib
import functools

import numpy as np
import pytest
import torch

from qdwt._triton import guard, runtime
from qdwt.banks.catalog import WAVELETS
from qdwt.transform.compact.gpu import launch as convolution_launch
from qdwt.transform.compact.gpu import trial as convolution_trial
from qdwt.transform.fourier.gpu import borders, trial

#: For each kernel, which of its arrays it writes.
OUTPUTS = {"fold": [2, 3], "unfold": [0], "extend": [1], "extend_adjoint": [1]}
OUTPUTS |= {"split": [2, 3], "merge": [0], "add_copies": [0]}


@pytest.fixture(params=[name for name in WAVELETS if not name.startswith("compact")])
def wavelet(request):
    """The FFT wavelets. The compact ones have other kernels, and tests of their own."""
    return request.param


@pytest.fixture
def engine(monkeypatch):
    """The GPU engines take CPU tensors, and have met no device yet."""
    monkeypatch.setattr("qdwt.transform.call.place_on", lambda device: "gpu")
    monkeypatch.setattr(guard, "_proven", set())
    monkeypatch.setattr(guard, "_failures", {})


@pytest.fixture
def accelerator(engine, monkeypatch):
    """The CPU passes for a device that Triton runs on."""
    monkeypatch.setattr(guard, "_obstacle", lambda device: "")
    monkeypatch.setattr(torch.cpu, "device", contextlib.nullcontext, raising=False)
    monkeypatch.setattr(runtime, "target", lambda device: runtime.Target(32, 90))
    monkeypatch.setattr(trial, "SIZES", trial.SIZES[:1])
    monkeypatch.setattr(convolution_trial, "CASES", convolution_trial.CASES[:1])
    convolution_launch.forget()
    yield
    convolution_launch.forget()


@pytest.fixture
def interpreter(accelerator, monkeypatch):
    """The kernels run in Triton's interpreter, and its memory accesses are watched. Gives the list of launches.

    TRITON_INTERPRET=1 would do the first part, but for the whole process, and only if set before Triton is imported.
    """
    triton = pytest.importorskip("triton", minversion="3.2")
    from triton.runtime import interpreter
    from triton.runtime.interpreter import InterpretedFunction, interpreter_builder

    launches, language = [], triton.language

    def patch_tensor(tensor, *args, patch=interpreter._patch_lang_tensor):
        patch(tensor, *args)
        tensor.__index__ = lambda self: self.handle.data.item()  # before 3.8, Triton's own fails with NumPy 2.4

    def run(kernel, *args, **options):
        launches.append(Launch(kernel.__name__, [x for x in args if isinstance(x, torch.Tensor)]))
        InterpretedFunction(kernel.fn).run(*args, **options)

    @functools.cache
    def rewritten(function):
        return InterpretedFunction(function).rewrite()

    def load(pointers, mask, *args, load=interpreter_builder.create_masked_load, **options):
        launches[-1].check_inside(pointers.data[mask.data])
        launches[-1].reads_of_data += launches[-1].is_data(pointers.data[mask.data])
        return load(pointers, mask, *args, **options)

    def store(pointers, values, mask, *args, store=interpreter_builder.create_masked_store, **options):
        launches[-1].check_inside(pointers.data[mask.data])
        launches[-1].written.append(pointers.data[mask.data])
        return store(pointers, values, mask, *args, **options)

    def dot(a, b, total, *args):
        """As tensor cores do it. The interpreter would use all the bits of float32, and take bfloat16 for integers."""
        product = (_as_tensor_cores_read(a.data) @ _as_tensor_cores_read(b.data) + total.data).astype(np.float32)
        return interpreter.TensorHandle(product, total.dtype.scalar)

    monkeypatch.setattr(interpreter_builder, "create_dot", dot)
    monkeypatch.setattr(triton.JITFunction, "run", run)
    monkeypatch.setattr(
        triton.JITFunction, "__call__", lambda self, *args, **options: rewritten(self.fn)(*args, **options)
    )
    monkeypatch.setattr(interpreter_builder, "create_masked_load", load)
    monkeypatch.setattr(interpreter_builder, "create_masked_store", store)
    monkeypatch.setattr(interpreter, "_patch_lang_tensor", patch_tensor)
    with _restored(language, language.core, language.math, language.tensor, language.dtype):
        if triton.__version__.startswith(
            ("3.2.", "3.3.")
        ):  # there a launch leaves unpatched what Triton's own functions call
            interpreter._patch_lang(language.sum.fn)
        yield launches
    assert launches
    assert not guard._failures  # or plain torch gave the results


@pytest.fixture
def trusted(interpreter, monkeypatch):
    """The interpreter, without the time that the trials take."""
    for module, name in (trial, "hold"), (convolution_trial, "hold"), (borders, "hold_trial"):
        monkeypatch.setattr(module, name, lambda *variant: None)
    return interpreter


@pytest.fixture
def sparse(tmp_path):
    """Makes tensors of over 2**31 elements, on sparse files, in which only what is written takes any room."""

    def make(shape, dtype):
        assert np.prod(shape) > 1 << 31
        with open(tmp_path / "array", "w+b") as file:
            array = np.memmap(file, torch.empty(0, dtype=dtype).numpy().dtype, "w+", shape=tuple(shape))
        (tmp_path / "array").unlink()
        return torch.from_numpy(array)

    return make


@pytest.fixture
def last_programs(interpreter, monkeypatch):
    """Only the last few programs of each launch run."""
    from triton.runtime.interpreter import interpreter_builder

    def launch(module, name, grid, *args, launch=runtime.launch, **constants):
        def set_index(x, y, z):
            interpreter_builder.grid_idx = grid[0] - 1 - x, y, z

        monkeypatch.setattr(interpreter_builder, "set_grid_idx", set_index)
        launch(module, name, (2, *grid[1:]), *args, **constants)

    monkeypatch.setattr(runtime, "launch", launch)


class Launch:
    """The memory that one launch may touch, and what it wrote."""

    def __init__(self, name, arrays):
        self.name, self.reads_of_data, self.written, self.dtypes = name, 0, [], [x.dtype for x in arrays]
        self.spans = [range(x.data_ptr(), x.data_ptr() + _extent(x) * x.itemsize, x.itemsize) for x in arrays]

    def check_inside(self, addresses):
        if addresses.size:
            inside = [(span.start <= addresses) & (addresses < span.stop) for span in self.spans]
            assert np.any(inside, 0).all()
            assert not (addresses % min(span.step for span in self.spans)).any()

    def is_data(self, addresses):
        """Whether these are not of a compact level's taps."""
        return self.name == "add_copies" or not addresses.size or int(addresses[0]) not in self.spans[1]

    def wrote_each_output_once(self):
        expected = sorted(address for index in OUTPUTS[self.name] for address in self.spans[index])
        return np.array_equal(np.sort(np.concatenate(self.written)), expected)


@contextlib.contextmanager
def _restored(*owners):
    """Older interpreters leave their patches in Triton's language, after which nothing compiles."""
    before = [dict(vars(owner)) for owner in owners]
    yield
    for owner, attributes in zip(owners, before, strict=True):
        for name, value in list(vars(owner).items()):
            if name not in attributes:
                delattr(owner, name)
            elif value is not attributes[name]:
                setattr(owner, name, attributes[name])


def _as_tensor_cores_read(values):
    if values.dtype == np.uint16:
        values = (values.astype(np.uint32) << 16).view(np.float32)
    elif values.dtype == np.float32:
        values = (values.view(np.int32) & -0x2000).view(np.float32)
    return values.astype(np.float64)


def _extent(x):
    return x.numel() and 1 + sum((size - 1) * stride for size, stride in zip(x.shape, x.stride(), strict=True))
