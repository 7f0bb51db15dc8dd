"""What the encoder spends its bits on. A file stores the resulting numbers, and not the name of its tune."""

from typing import NamedTuple

from qdwt.codec.quantiser import NO_SHIFTS, OCTAVE, DeadZone


class Tune(NamedTuple):
    axes: tuple[int, ...] | None  # as in ColourSpace; None for the picture's own principal axes
    shifts: tuple[int, ...]  # as in Steps
    offset: int  # added to the step index of a quality, so that it gives files of about one size with any tune
    dead_zone: DeadZone
    cleanup: float  # the share of the least-squares strength to use
    codes_hidden_colour: bool  # under fully transparent pixels


TUNES = {
    "psnr": Tune(axes=None, shifts=NO_SHIFTS, offset=0, dead_zone=DeadZone(), cleanup=1, codes_hidden_colour=True),
    # Found by a coordinate search for SSIMULACRA2 at equal size, on crops of the training photos. The colours are luma,
    # red less green, and blue less yellow, of which the last two are 0 for any grey. Coarse levels get finer steps.
    # The narrower dead zone and the weaker clean-up keep faint texture.
    "perceptual": Tune(
        axes=(22, 91, -16, 22, -40, -16, 22, 0, 127),
        shifts=(16, 8, 0, -6, -10, 2, -6, -14, -22, -29),
        offset=OCTAVE,
        dead_zone=DeadZone(half_busy=0.012),
        cleanup=0.8,
        codes_hidden_colour=False,
    ),
}
