import contextlib

import numpy as np
import pytest
import torch

from qdwt.transform import engines
from qdwt.transform.engines.gpu import guard, launch, trial


@pytest.fixture
def engine(monkeypatch):
    """The GPU engine takes CPU tensors, and has met no device yet."""
    monkeypatch.setattr(engines, "for_tensors", lambda tensors, decimate: "gpu")
    monkeypatch.setattr(guard, "_proven", set())
    monkeypatch.setattr(guard, "_failures", {})


@pytest.fixture
def accelerator(engine, monkeypatch):
    """The CPU passes for a device that Triton runs on."""
    monkeypatch.setattr(guard, "_obstacle", lambda device: "")
    monkeypatch.setattr(torch.cpu, "device", contextlib.nullcontext, raising=False)
    monkeypatch.setattr(launch, "_warp_size", lambda device: 32)
    monkeypatch.setattr(trial, "SIZES", trial.SIZES[:1])


@pytest.fixture
def interpreter(accelerator, monkeypatch):
    """The kernels run in Triton's interpreter, and its memory accesses are watched. Gives the list of launches.

    TRITON_INTERPRET=1 would do the first part, but for the whole process, and only if set before Triton is imported.
    """
    triton = pytest.importorskip("triton", minversion="3.9")  # this reaches into its internals
    from triton.runtime.interpreter import InterpretedFunction, interpreter_builder

    launches = []

    def run(kernel, *args, **options):
        launches.append(Launch(kernel.__name__, args[:4]))
        InterpretedFunction(kernel.fn).run(*args, **options)

    def call(function, *args, **options):
        return InterpretedFunction(function.fn).rewrite()(*args, **options)

    def load(pointers, mask, *args, load=interpreter_builder.create_masked_load):
        launches[-1].check_inside(pointers.data[mask.data])
        return load(pointers, mask, *args)

    def store(pointers, values, mask, *args, store=interpreter_builder.create_masked_store):
        launches[-1].check_inside(pointers.data[mask.data])
        launches[-1].written.append(pointers.data[mask.data])
        return store(pointers, values, mask, *args)

    monkeypatch.setattr(triton.JITFunction, "run", run)
    monkeypatch.setattr(triton.JITFunction, "__call__", call)
    monkeypatch.setattr(interpreter_builder, "create_masked_load", load)
    monkeypatch.setattr(interpreter_builder, "create_masked_store", store)
    yield launches
    assert launches
    assert not guard._failures  # or plain torch gave the results


class Launch:
    """The memory that one launch may touch, and what it wrote."""

    def __init__(self, name, arrays):
        self.name, self.written = name, []
        spans = [range(x.data_ptr(), x.data_ptr() + x.nbytes, x.itemsize) for x in arrays]
        self.spans, self.outputs = spans, spans[2:] if name == "fold" else spans[:1]

    def check_inside(self, addresses):
        assert not addresses.size or any(s.start <= addresses.min() and addresses.max() < s.stop for s in self.spans)

    def wrote_each_output_once(self):
        return np.array_equal(np.sort(np.concatenate(self.written)), sorted(a for span in self.outputs for a in span))
