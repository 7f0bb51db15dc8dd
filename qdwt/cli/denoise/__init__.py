"""`qdwt denoise`. torch is imported when the first file has been read, so that a bad one is reported at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Any, NamedTuple

from tqdm import tqdm

from qdwt import __version__
from qdwt.cli.denoise.planes import Findings, Grouping, Plane, Result
from qdwt.cli.denoise.stacks import one_by_one, with_neighbours
from qdwt.cli.jobs import Naming, plan
from qdwt.cli.report import Remark, say
from qdwt.cli.runner import Pools, Task, run
from qdwt.cli.sidecars import Carry
from qdwt.cli.torchrun import rank_and_count
from qdwt.images import READ_SUFFIXES, SUFFIXES, Picture, Stack, planes_of, read_planes, write_planes

if TYPE_CHECKING:
    from qdwt.cli.denoise.cleaner import Cleaner

# A result fits no palette and there is no encoder for HEIC. Under any other name may be a stack, which needs TIFF.
_FALLBACKS = {"": ".tif", **{suffix: ".png" for suffix in READ_SUFFIXES if suffix not in SUFFIXES}}
_NAMING = Naming(reads=READ_SUFFIXES, writes=SUFFIXES, keeps_format=True, fallbacks=_FALLBACKS)


def denoise(*, inputs: list[Path], output: str, overwrite: bool, keep_dates: bool = False, **options: Any) -> int:
    """Denoise all but the alpha of each image, or of each plane of a stack, and keep all else."""
    command = _Command(**options)
    if command.weights or command.device or command.noise:
        command.cleaner()  # a wrong name is then one error, not one for each file
    if command.save_noise:
        command.estimate_noise(inputs, output, command.save_noise, overwrite=overwrite)
    task = Task(
        naming=_NAMING,
        read=command.read,
        max_pixels=command.max_pixels,
        pixels=lambda item: item.plane.pixels if item.plane else 0,
        batch_key=lambda item: item.plane.batch_key if item.plane else id(item),
        process=command.process,
        write=command.write,
        is_lazy=lambda outcome: outcome.result is None,
        sidecars=Carry.WITHOUT_OVERVIEWS,
        pools=command.pools,
    )
    return run(task, inputs, output, overwrite=overwrite, keep_dates=keep_dates)


class _Item(NamedTuple):
    """The only plane of a file, and the file as a stack if it is written as one. At least one is there."""

    plane: Plane | None
    stack: Stack | None


class _Outcome(NamedTuple):
    """Likewise, with the plane's result. The findings on a stack are complete when it has been written."""

    result: Result | None
    stack: Stack | None
    findings: Findings


def _in_place(result: Result, pictures: Iterator[Picture]) -> Iterator[Picture]:
    cleaned = result()
    return (replace(picture, colour=cleaned.colour, other_channels=cleaned.other_channels) for picture in pictures)


@dataclass(kw_only=True)
class _Command:
    max_pixels: int
    sigma: float | None
    strength: float
    method: Any
    weights: Path | None
    device: str | None
    colour_strength: float | None = None
    separate_channels: bool | None = None
    bayer: bool | None = None
    across_planes: bool = False
    extensions: Sequence[str] = ()
    noise: Path | None = None
    save_noise: Path | None = None

    def __post_init__(self) -> None:
        self.extensions = [name.strip() for names in self.extensions for name in names.split(",")]
        self.grouping, self.pools = Grouping(self.bayer, self.across_planes), Pools.for_this_machine()
        self._lock = Lock()
        self._cleaner: Cleaner | None = None

    def cleaner(self) -> "Cleaner":
        with self._lock:
            self._cleaner = self._cleaner or self._new_cleaner()
            return self._cleaner

    def estimate_noise(self, inputs: list[Path], output: str, path: Path, *, overwrite: bool) -> None:
        """From all inputs, done or not, so that every rank and every resumed run arrives at the same model."""
        from qdwt.cli.denoise import noise

        sources = [job.source for job in plan(inputs, output, _NAMING).jobs if not job.refusal]
        if path.exists() and any(map(path.samefile, sources)):
            raise ValueError(f"{path} is an input, and inputs are never overwritten")
        if not sources:
            return
        read = partial(read_planes, max_pixels=self.max_pixels, extensions=self.extensions)
        self.cleaner().noise = model = noise.estimate(sources, read, self.grouping, self.separate_channels)
        if rank_and_count()[0] == 0:
            noise.save(model, path, overwrite=overwrite)
            say(f"saved the noise model as {path}")

    def read(self, path: Path, max_pixels: int) -> _Item:
        """A stack of several planes is left to be read while it is written."""
        source = read_planes(path, max_pixels=max_pixels, extensions=self.extensions)
        stack = replace(source, max_pixels=self.max_pixels) if isinstance(source, Stack) else None
        if stack is not None and len(stack) > 1:
            return _Item(None, stack)
        (picture,) = planes_of(source)
        plane = self.grouping.of_picture(picture)
        return _Item(self.cleaner().stage(plane) if plane.pixels <= self.pools.pixels else plane, stack)

    def process(self, items: list[_Item]) -> list[_Outcome]:
        if not (planes := [item.plane for item in items if item.plane]):
            return [_Outcome(None, item.stack, Findings()) for item in items]
        results = zip(self.cleaner().clean(planes), items, planes, strict=True)
        return [_Outcome(result, item.stack, plane.findings) for result, item, plane in results]

    def write(self, path: Path, outcome: _Outcome) -> list[str]:
        result, stack, findings = outcome
        planes: Picture | Stack
        if stack is not None:
            planes = replace(stack, edit=partial(_in_place, result) if result else partial(self._edit, stack, findings))
        else:
            assert result is not None
            planes = result()
        notes = [*write_planes(path, replace(planes, history=self._history())), *findings.notes]
        if self.across_planes and not findings.has_neighbours:
            notes.append("--across-planes has nothing to act on: it has no series of planes, and no bands")
        if self.extensions and not (stack and stack.extensions):
            notes.append(Remark("not in FITS, to which --extensions does not apply"))
        if self.colour_strength is not None and all(findings.separate.values()):
            notes.append(Remark("without colour, to which --colour-strength does not apply"))
        return notes

    def _edit(self, stack: Stack, findings: Findings, pictures: Iterator[Picture]) -> Iterator[Picture]:
        cleaner, planes = self.cleaner(), self.grouping.of_stack(stack, pictures, findings)
        if self.across_planes and len(set(stack.series)) < len(stack):
            results = with_neighbours(planes, stack.series, cleaner.clean)
        else:
            is_ahead = cleaner.transfer.device.type == "cuda"
            results = one_by_one(map(cleaner.stage, planes) if is_ahead else planes, cleaner.clean, ahead=is_ahead)
        hidden = rank_and_count()[0] > 0 or None
        return (
            result() for result in tqdm(results, total=len(stack), unit="plane", leave=False, disable=hidden, delay=1)
        )

    def _history(self) -> str:
        model = self.noise or self.save_noise
        noise = f"noise model {model.name}" if model else "blind" if self.sigma is None else f"sigma {self.sigma:g}"
        facts = [self.method, noise, f"strength {self.strength:g}", *["across planes"] * self.across_planes]
        facts += [f"weights {self.weights.name}"] if self.weights else []
        return f"Denoised by qdwt {__version__}: {', '.join(facts)}"

    def _new_cleaner(self) -> "Cleaner":
        from qdwt.cli.denoise.cleaner import Cleaner
        from qdwt.cli.denoise.transfer import Transfer
        from qdwt.cli.device import choose_device
        from qdwt.denoising import Denoiser, NoiseModel

        noise, device = NoiseModel.load(self.noise) if self.noise else None, choose_device(self.device)
        strength = self.strength if self.colour_strength is None else (self.strength, self.colour_strength)
        denoiser = Denoiser(self.method, weights=self.weights).to(device)
        return Cleaner(denoiser, Transfer(device), self.sigma, strength, self.separate_channels, noise)
