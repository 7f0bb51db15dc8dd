"""The layers where models take them: under the compiler, in ONNX Runtime, learnable and undecimated."""

import argparse
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn

import qdwt
from qdwt._extras import require
from qdwt.cli.haar import haar
from scripts.speed import peers
from scripts.speed.timing import label, race, table

WAVELETS = "frame", "orthonormal", "complex"


def compiler(args: argparse.Namespace) -> None:
    x, rows = torch.rand(8, 3, 256, 256, device=args.device), {}
    for wavelet in WAVELETS:
        eager = _there_and_back(qdwt.QDWT(peers.LEVELS, wavelet))
        compiled = torch.compile(eager, fullgraph=True, dynamic=False)
        for name, run in {wavelet: _infer, f"{wavelet}, with backward": _train}.items():
            times = race({"eager": partial(run, eager, x), "compiled": partial(run, compiled, x)}, 5 * args.rounds)
            rows[name] = [*times.values(), times["compiled"] / times["eager"]]
    table(f"round trip of {label(x.shape)}", rows, ["eager, ms", "compiled, ms", "ratio"])


def onnx(args: argparse.Namespace) -> None:
    rows = {}
    for shape in (8, 64, 56, 56), (1, 3, 480, 640):
        x = torch.rand(shape)
        for wavelet in WAVELETS[:2]:
            model = _there_and_back(qdwt.QDWT(1, wavelet))
            run = _in_onnx_runtime(model, x)
            times = race({"onnx": run, "haar": partial(haar(1), x)}, 2 * args.rounds)
            error = float((run() - model(x)).abs().max())
            rows[f"{label(shape)}, {wavelet}"] = [*times.values(), times["onnx"] / times["haar"], error]
    table("round trip, one level", rows, ["ONNX Runtime, ms", "Haar in torch, ms", "ratio", "error"])


def variants(args: argparse.Namespace) -> None:
    x, rows = torch.rand(16, 3, 256, 256, device=args.device), {}
    for wavelet in WAVELETS[:2]:
        plain = _there_and_back(qdwt.QDWT(peers.LEVELS, wavelet))
        for name, run, layer in [
            ("learnable, with backward", _train, qdwt.QDWT(peers.LEVELS, wavelet, learnable=True, device=args.device)),
            ("undecimated", _infer, qdwt.QDWT(peers.LEVELS, wavelet, decimate=False)),
            ("symmetric", _infer, qdwt.QDWT(peers.LEVELS, wavelet, mode="symmetric")),
        ]:
            tasks = {"variant": partial(run, _there_and_back(layer), x), "plain": partial(run, plain, x)}
            times = race(tasks, args.rounds)
            rows[f"{wavelet}, {name}"] = [*times.values(), times["variant"] / times["plain"]]
    table(f"round trip of {label(x.shape)}", rows, ["ms", "the plain layer, ms", "ratio"])


def _there_and_back(layer: qdwt.QDWT) -> nn.Module:
    return nn.Sequential(layer, qdwt.IQDWT(layer)).eval()


def _infer(model: Callable[[Tensor], Tensor], x: Tensor) -> None:
    model(x)


def _train(model: Callable[[Tensor], Tensor], x: Tensor) -> None:
    model(x.detach().requires_grad_()).backward(x)


def _in_onnx_runtime(model: nn.Module, x: Tensor) -> Callable[[], Tensor]:
    runtime = require("onnxruntime", "benchmarks")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    options.add_session_config_entry("session.force_spinning_stop", "1")  # or its idle threads would slow the peer
    program = torch.onnx.export(model, (x,), dynamo=True, verbose=False)
    assert program is not None
    session = runtime.InferenceSession(program.model_proto.SerializeToString(), options)
    return lambda: torch.from_numpy(session.run(None, {session.get_inputs()[0].name: x.numpy()})[0])
