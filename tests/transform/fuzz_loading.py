"""Give qdwt's readers seeded random structures, under a cap on memory: `fuzz_loading.py SEED COUNT`.

Each trial starts from a valid file and replaces a few of its parts. The reader must refuse it with a `ValueError`, or
return something that works. Anything else ends this process with an error.
"""

import base64
import collections
import io
import json
import random
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import torch
from numpy.lib import format as npy

import qdwt
from qdwt import banks
from qdwt._loading import load_coefficients
from qdwt.transform.storage.serialisation import dump_context_as_json, load_context

SPARE_BYTES = 400 << 20
IMAGE = torch.linspace(0, 1, 35).reshape(5, 7)


class Forged:
    """Saves as coefficients with any contents."""

    def __init__(self, low, bands, context, attributes=None):
        self.reduced = load_coefficients, (low, bands, context), attributes

    def __reduce__(self):
        return self.reduced


def opened(value):
    file = io.BytesIO()
    torch.save(value, file)
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


def array_at_address(address):
    """Plain data to torch, and to NumPy an array at this address."""
    trap = collections.OrderedDict()
    trap.__array_interface__ = {"shape": (7, 17, 17), "typestr": "<f8", "data": (address, True), "version": 3}
    return trap


def npy_file(shape, descr="<f8", body=b""):
    file = io.BytesIO()
    npy.write_array_header_1_0(file, {"descr": descr, "fortran_order": False, "shape": shape})
    return file.getvalue() + body


def random_npy(rng):
    shape = tuple(rng.choice([0, 1, 2, 7, 17, 84, -1, 1 << 14, 1 << 40]) for _ in range(rng.randrange(4)))
    descr = rng.choice(["<f8", "<c16", ">f8", "|u1", "<i8", "|O", "<U0", "<U9", "|V99999999", "<M8[s]", "?!"])
    fits = descr[-1].isdigit() and 0 <= (count := np.prod(shape, dtype=object) * int(descr[2:])) < 1 << 16
    return npy_file(shape, descr, rng.randbytes(count if fits else rng.randrange(64)))


def random_json(rng):
    simple = [None, True, 0, 1, 2, -1, 12, 1 << 20, 1 << 29, 1 << 70, 0.5, 1e300, float("nan"), [], {}, "", "x" * 999]
    words = ["frame", "complex", "tuned", "compact", "dyadic", "quincunx", "periodic", "symmetric", "zero"]
    classes = ["Frame", "Learned", "Blank", "FilterBank", "Compact", "CompactDesign", "Design", "Biorthogonal"]
    makers = [
        lambda: rng.choice(simple),
        lambda: rng.choice(simple),
        lambda: rng.choice(words + classes),
        lambda: [random_json(rng)] * rng.choice([1, 2, 7, 30, 31]),
        lambda: {"npy": base64.b64encode(random_npy(rng)).decode()},
        lambda: {"class": rng.choice(classes), "fields": {}},
    ]
    return rng.choice(makers)()


def random_pickled(rng):
    """Also what only a pickle can hold: tensors, attributes, cycles, and one list that is referred to many times."""
    cycle, doubled = [], [0.0]
    cycle.append(cycle)
    for _ in range(40):
        doubled = [doubled, doubled]
    sides = [rng.choice([0, 1, 2, 4, 6, 1 << 12, 1 << 20]) for _ in range(rng.randrange(4))]
    dtype = rng.choice([torch.float32, torch.complex64, torch.bool])
    tensors = [torch.zeros((), dtype=dtype).expand(sides), torch.empty(sides, device="meta"), torch.eye(4).to_sparse()]
    return rng.choice([*tensors, cycle, doubled, array_at_address(8), b"1", {1}, 1j, *[random_json(rng)] * 6])


def mutated(value, rng, make):
    """A copy with one part, at any depth, replaced or removed."""
    if not isinstance(value, list | tuple | dict) or not value or rng.random() < 0.12:
        return make(rng)
    copy = dict(value) if isinstance(value, dict) else list(value)
    key = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    if rng.random() < 0.05:
        del copy[key]
    else:
        copy[key] = mutated(copy[key], rng, make)
    return copy


def try_coefficients(coeffs, rng):
    _, (low, bands, context), _ = coeffs.__reduce__()
    parts = [low, bands, context, {"label": "cat"}]
    for index in rng.choices(range(4), [1, 2, 8, 1], k=rng.choice([1, 1, 2])):
        parts[index] = mutated(parts[index], rng, random_pickled)
    loaded = opened(Forged(*parts))
    is_usable = all(x.layout == torch.strided and x.dtype == torch.float32 for x in (loaded.low, *loaded.bands))
    if is_usable and not any(x.is_meta for x in (loaded.low, *loaded.bands)):
        assert qdwt.reconstruct(loaded).shape[-2:] == loaded.size


def try_exported_context(coeffs, rng):
    stored = mutated(dump_context_as_json((coeffs.size, coeffs._settings)), rng, random_json)
    context = load_context(json.loads(json.dumps(stored)))
    assert dump_context_as_json(load_context(dump_context_as_json(context))) == dump_context_as_json(context)


def try_bank(members, rng, path):
    name = rng.choice(list(members))
    with zipfile.ZipFile(path, "w", rng.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])) as archive:
        for member, data in {**members, name: rng.choice([random_npy(rng), members[name]])}.items():
            archive.writestr(member, data)
    assert np.isfinite(qdwt.FilterBank.load(path).analysis).all()


def try_state(wavelet, rng):
    layer = qdwt.QDWT(1, wavelet, learnable=True)
    state = dict(layer.state_dict())
    try:
        layer.load_state_dict({**state, rng.choice(list(state)): rng.choice([random_pickled(rng), state["version"]])})
    except RuntimeError as error:  # torch's own refusal of a type or a shape
        raise ValueError(error) from error
    assert layer(IMAGE).low.isfinite().all()


def cap_memory():
    if sys.platform == "linux":
        import resource

        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES,) * 2)


def main(seed, count, folder):
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    bank, path = qdwt.filter_bank("frame", (6, 8)), Path(folder, "bank.npz")
    learned = qdwt.QDWT(1, learnable=True).freeze()
    wavelets = ["frame", "compact", banks.Frame(), banks.ComplexFrame(), banks.Biorthogonal(), learned, bank]
    samples = [qdwt.decompose(IMAGE, 1, wavelet) for wavelet in [*wavelets, banks.compact.Compact(np.ones(84))]]
    bank.save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    trials = {
        "coefficients": lambda rng: try_coefficients(rng.choice(samples), rng),
        "program": lambda rng: try_exported_context(rng.choice(samples), rng),
        "bank": lambda rng: try_bank(members, rng, path),
        "state": lambda rng: try_state(rng.choice(["frame", "compact"]), rng),
    }
    qdwt.QDWT(1, learnable=True)(IMAGE)
    cap_memory()
    outcomes = collections.Counter()
    for number in range(seed, seed + count):
        for name, trial in trials.items():
            try:
                trial(random.Random(number))
                outcomes[f"{name} opened"] += 1
            except ValueError:
                outcomes[f"{name} refused"] += 1
            except Exception as error:
                error.add_note(f"in the trial of {name} with seed {number}")
                raise
    print(json.dumps(outcomes))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(int(sys.argv[1]), int(sys.argv[2]), folder)
