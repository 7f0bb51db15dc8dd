"""The layers where models take them: under the compiler, in ONNX Runtime, learnable and undecimated."""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import torch
from scipy.linalg import hadamard
from skimage import data
from torch import Tensor, nn

import qdwt
from qdwt._extras import require
from scripts.benchmark_speed import peers
from scripts.common.quality import psnr
from scripts.common.tables import print_table
from scripts.common.timing import label, race

WAVELETS = "compact", "frame", "orthonormal", "complex"
_ALL_FREE = {0: "batch", 1: "channels", 2: "height", 3: "width"}


def compiler(args: argparse.Namespace) -> None:
    x, rows = torch.rand(8, 3, 256, 256, device=args.device), {}
    for wavelet in WAVELETS:
        eager = _there_and_back(qdwt.QDWT(peers.LEVELS, wavelet))
        compiled = torch.compile(eager, fullgraph=True, dynamic=False)
        for name, run in {wavelet: _infer, f"{wavelet}, with backward": _train}.items():
            times = race({"eager": partial(run, eager, x), "compiled": partial(run, compiled, x)}, 5 * args.rounds)
            rows[name] = [*times.values(), times["compiled"] / times["eager"]]
    print_table(f"round trip of {label(x.shape)}", ["eager, ms", "compiled, ms", "ratio"], rows)


def onnx(args: argparse.Namespace) -> None:
    """The compact wavelet's one graph is exported at a size that it is not run at. The frame needs one for each."""
    compact, frame, rows = _there_and_back(qdwt.QDWT(1, "compact")), _there_and_back(qdwt.QDWT(1, "frame")), {}
    any_size = _session(_exported(compact, torch.rand(2, 3, 32, 48), _ALL_FREE))
    for shape in (8, 64, 56, 56), (1, 3, 480, 640):
        x = torch.rand(shape)
        tasks = {"compact": partial(any_size, x), "frame": partial(_session(_exported(frame, x)), x)}
        times = race(tasks, 2 * args.rounds)
        error = float((any_size(x) - compact(x)).abs().max())
        rows[label(shape)] = [*times.values(), times["frame"] / times["compact"], error]
    print_table("ONNX Runtime, one level and back", ["compact, ms", "frame, ms", "ratio", "compact's error"], rows)


def quantised(args: argparse.Namespace) -> None:
    """The PSNR of a photo after one level and its inverse, once ONNX Runtime's tools have lowered the precision."""
    tools, float16 = (require(f"onnxruntime.{name}", "benchmarks") for name in ("quantization", "transformers.float16"))
    x = torch.from_numpy(data.astronaut()).permute(2, 0, 1)[None].float().div(255).contiguous()
    haar = nn.Conv2d(3, 12, 2, 2, groups=3, bias=False), nn.ConvTranspose2d(12, 3, 2, 2, groups=3, bias=False)
    for layer in haar:
        layer.weight.data = torch.tensor(hadamard(4) / 2).float().reshape(4, 1, 2, 2).repeat(3, 1, 1, 1)
    models = {name: (qdwt.nn.Downsample(name), qdwt.nn.Upsample(name)) for name in ("compact", "frame")}
    rows = {}
    for name, layers in (models | {"Haar by convolutions": haar}).items():
        graph = _exported(nn.Sequential(*layers).eval(), x)
        with tempfile.TemporaryDirectory() as folder:
            source, target = f"{folder}/float.onnx", f"{folder}/int8.onnx"
            Path(source).write_bytes(graph.SerializeToString())
            tools.quantize_dynamic(source, target)
            results = [_session(target)(x)]
            for options in {}, {"activation_type": tools.QuantType.QUInt8, "weight_type": tools.QuantType.QUInt8}:
                calibration = SimpleNamespace(get_next=partial(next, iter([{"x": x.numpy()}]), None))
                tools.quantize_static(source, target, calibration, **options)
                results.append(_session(target)(x))
        results.append(_session(float16.convert_float_to_float16(graph))(x.half()))
        rows[name] = [psnr(y, x) for y in results]
    print_table("PSNR of one level and back, dB", ["int8, dynamic", "int8, static", "uint8, static", "float16"], rows)


def variants(args: argparse.Namespace) -> None:
    x, wavelets = torch.rand(16, 3, 256, 256, device=args.device), ("compact", "frame", "orthonormal")
    options: dict[str, tuple[Callable, dict[str, Any]]] = {
        "the plain layer": (_infer, {}),
        "symmetric": (_infer, {"mode": "symmetric"}),
        "zero": (_infer, {"mode": "zero"}),
        "undecimated": (_infer, {"decimate": False}),
        "with backward": (_train, {}),
        "learnable, with backward": (_train, {"learnable": True, "device": args.device}),
    }
    rows = {}
    for name, (run, option) in options.items():
        tasks = {w: partial(run, _there_and_back(qdwt.QDWT(peers.LEVELS, w, **option)), x) for w in wavelets}
        rows[name] = list(race(tasks, args.rounds).values())
    print_table(f"round trip of {label(x.shape)}, ms", wavelets, rows)


def _there_and_back(layer: qdwt.QDWT) -> nn.Module:
    return nn.Sequential(layer, qdwt.IQDWT(layer)).eval()


def _infer(model: Callable[[Tensor], Tensor], x: Tensor) -> None:
    model(x)


def _train(model: Callable[[Tensor], Tensor], x: Tensor) -> None:
    model(x.detach().requires_grad_()).backward(x)


def _exported(model: nn.Module, x: Tensor, free: dict[int, str] | None = None) -> Any:
    program = torch.onnx.export(model, (x,), dynamo=True, input_names=["x"], dynamic_shapes=(free,), verbose=False)
    assert program is not None
    return program.model_proto


def _session(graph: Any) -> Callable[[Tensor], Tensor]:
    """A graph, or the name of its file, as a function."""
    runtime = require("onnxruntime", "benchmarks")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    options.add_session_config_entry("session.force_spinning_stop", "1")  # or its idle threads would slow the peer
    session = runtime.InferenceSession(graph if isinstance(graph, str) else graph.SerializeToString(), options)
    return lambda x: torch.from_numpy(session.run(None, {"x": x.numpy()})[0])
