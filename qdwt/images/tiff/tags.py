"""The numbers of tags and of their values, and the tags by what becomes of them when the pixels change."""

from enum import IntEnum

from PIL.ExifTags import Base as Tag

from qdwt.images.directories import PHOTOSHOP_LAYERS


class Compression(IntEnum):
    NONE, OLD_JPEG, JPEG, DEFLATE = 1, 6, 7, 8


class Photometric(IntEnum):
    WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, MASK, CMYK, YCBCR = range(7)
    MOSAIC = 32803


class Extra(IntEnum):
    """What a sample beyond the colour means."""

    UNSPECIFIED, PREMULTIPLIED_ALPHA, ALPHA = range(3)


class Unit(IntEnum):
    NONE, INCH, CENTIMETRE = range(1, 4)


SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}
SEPARATE_PLANES = 2  # a planar configuration
IMAGE_DEPTH, TILE_DEPTH, GDAL_NODATA, LERC_PARAMETERS = 32997, 32998, 42113, 50674
STK_PLANES = 33629  # MetaMorph's: it has a value for each plane

# Where the samples lie.
PLACES = {Tag.StripOffsets, Tag.StripByteCounts, Tag.TileOffsets, Tag.TileByteCounts}
# What it takes to decode them. These are written anew.
STORAGE = {
    *(Tag.ImageWidth, Tag.ImageLength, Tag.BitsPerSample, Tag.SamplesPerPixel, Tag.SampleFormat, Tag.ExtraSamples),
    *(Tag.PhotometricInterpretation, Tag.PlanarConfiguration, Tag.FillOrder, Tag.Compression, Tag.Predictor),
    *(Tag.RowsPerStrip, Tag.TileWidth, Tag.TileLength, IMAGE_DEPTH, TILE_DEPTH, LERC_PARAMETERS),
    *(Tag.T4Options, Tag.T6Options, Tag.JPEGTables),
    *(Tag.YCbCrCoefficients, Tag.YCbCrSubSampling, Tag.YCbCrPositioning, Tag.ReferenceBlackWhite),
}
# What meant something only in the old file: free space, the tables of old-style JPEG, and reduced copies.
SPENT = {Tag.FreeOffsets, Tag.FreeByteCounts, *range(Tag.JPEGProc, Tag.JpegACTables + 1), Tag.SubIFDs}
# What holds offsets into the old file, or its pixels once more.
UNMOVABLE = {
    **dict.fromkeys(range(33628, 33632), "the MetaMorph tags"),
    33560: "the Olympus SIS tag",
    34412: "the Zeiss LSM tag",
    37706: "the TVIPS tag",
    50740: "the private data of DNG",
    PHOTOSHOP_LAYERS: "the Photoshop layers",
}

RESOLUTION = {Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit}
# The role of a page in its file.
PAGING = {Tag.NewSubfileType, Tag.SubfileType, Tag.PageNumber}
# What other formats hold in their EXIF block: TIFF's own texts, the EXIF and GPS directories, and Windows' fields.
DESCRIPTIVE = {
    *(Tag.DocumentName, Tag.ImageDescription, Tag.Make, Tag.Model, Tag.Orientation, Tag.PageName),
    *(Tag.Software, Tag.DateTime, Tag.Artist, Tag.HostComputer, Tag.Copyright, Tag.ExifOffset, Tag.GPSInfo),
    *(Tag.Rating, Tag.XPTitle, Tag.XPComment, Tag.XPAuthor, Tag.XPKeywords, Tag.XPSubject),
}

# All other tags are copied from TIFF to TIFF. These are the names by which a note calls them.
GEOTIFF, IMAGEJ_METADATA, MISSING_VALUE, COLOUR_MAP = "GeoTIFF tags", "ImageJ metadata", "no-data value", "colour map"
NAMES = {
    Tag.IPTCNAA: "IPTC data",
    Tag.ImageResources: "Photoshop resources",
    Tag.ColorMap: COLOUR_MAP,
    GDAL_NODATA: MISSING_VALUE,
    42112: "GDAL metadata",
    **dict.fromkeys([33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844], GEOTIFF),
    **dict.fromkeys([50838, 50839], IMAGEJ_METADATA),
}
