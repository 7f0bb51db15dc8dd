"""The priors and `MagnitudeLoss` against their peers. docs/results.md gives the methods.

python -m scripts.benchmark_inverse mri brain.npz
python -m scripts.benchmark_inverse imaging 01.png 05.png 09.png --kernels blur-kernels.npz --scan brain.npz
python -m scripts.benchmark_inverse published 01.png 02.png 05.png 07.png --kernels blur-kernels.npz --scan brain.npz
python -m scripts.benchmark_inverse stability
python -m scripts.benchmark_inverse seismic seismic.npz
python -m scripts.benchmark_inverse speed seismic.npz
python -m scripts.benchmark_inverse loss TRAINING_PHOTOS TEST_PHOTOS
"""

from collections.abc import Sequence
from pathlib import Path

from scripts.benchmark_inverse import imaging, mri, pairs, published, seismic, speed, stability
from scripts.benchmark_inverse.search import Results
from scripts.common.arguments import new_parser
from scripts.common.timing import pool_memory


def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--results", type=Path, help="a JSON file; results that are in it are not measured again")
    sections = parser.add_subparsers(required=True)

    section = sections.add_parser("mri", help="compressed sensing MRI, in sigpy")
    section.add_argument("scan", type=Path, help="an .npz file with a centred kspace and coil maps")
    section.set_defaults(run=lambda args, results: mri.report(args.scan, results))

    for name, module, purpose in (
        ("imaging", imaging, "deblurring, inpainting and CT, in deepinv"),
        ("published", published, "the problems on which WCRR was measured"),
    ):
        section = sections.add_parser(name, help=purpose)
        section.add_argument("photos", type=Path, nargs="+", help="of at least 256×256")
        section.add_argument("--kernels", type=Path, required=True, help="an .npz file with the blur kernel k1")
        section.add_argument("--scan", type=Path, required=True, help="as for mri; its magnitude is the object for CT")
        section.set_defaults(
            run=lambda args, results, m=module: m.report(args.photos, args.kernels, args.scan, results)
        )

    section = sections.add_parser("stability", help="the learned prior's curvature, and 1,000 steps on a phantom")
    section.set_defaults(run=lambda *_: stability.report())

    section = sections.add_parser("seismic", help="denoising and missing traces, against curvelets")
    section.add_argument("data", type=Path, help="an .npz file with a section and a cube")
    section.set_defaults(run=lambda args, results: seismic.report(args.data, results))

    section = sections.add_parser("speed", help="the time of one step")
    section.add_argument("data", type=Path, help="as for seismic")
    section.set_defaults(run=lambda args, _: speed.report(args.data))

    section = sections.add_parser("loss", help="training on misaligned pairs")
    section.add_argument("training", type=Path, help="a folder, such as CLIC 2025")
    section.add_argument("test", type=Path, help="a folder, such as Kodak")
    section.set_defaults(run=lambda args, results: pairs.report(args.training, args.test, results))

    args = parser.parse_args(argv)
    pool_memory()
    args.run(args, Results(args.results))


if __name__ == "__main__":
    main()
