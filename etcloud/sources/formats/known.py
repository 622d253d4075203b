"""The table of file formats. A new format is a module that is a `Reader`, and an entry here."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any, Protocol

import xarray as xr

from etcloud.errors import EtcloudError
from etcloud.sources.formats import geotiff, given, grib, hdf4, netcdf3, netcdf4, zarr_store
from etcloud.sources.formats.handle import Handle
from etcloud.sources.formats.tables.unpacking import may_be_table

START_BYTES = 2**13 + 8
"""How much of a file is read to tell its format."""


class Reader(Protocol):
    """The two functions of a format's module."""

    def open_header(self, handle: Handle) -> xr.Dataset:
        """The file as NetCDF would hold it, undecoded. Its fields may be placeholders."""

    def open_arrays(self, handle: Handle) -> Any:
        """The stored values: `result[name][index]`, where `index` holds ints and slices."""


@dataclass(frozen=True, eq=False)
class Format:
    name: str
    reader: Reader | None
    """None for archives, and for tables, which are read all together."""
    recognises: Callable[[bytes], object] = lambda start: False
    """Whether a file that starts with these bytes has this format."""
    recognises_further_on: Callable[[IO[bytes], int], bool] = lambda stream, size: False
    """The same by a stream and its size, for a file that no format knows by its start."""
    root_files: tuple[str, ...] = ()
    """If its files are folders: the names of which each holds at least one."""
    suffixes: tuple[str, ...] = ()
    """A member of an archive that is named so, but holds something else, is a failed download."""
    is_chunked: bool = False
    """Each read decodes whole chunks, so one read with a stride is quicker than many."""
    has_groups: bool = False
    """Its variables may lie in groups, which are not read."""
    may_be_tile: bool = False
    """Files on different grids may be the tiles of one map."""
    is_model_output: bool = False
    """Its totals are as a weather model gave them: nobody has summed them by the day."""
    is_given: bool = False
    """It is a Dataset that the user has opened, whose values may come from anywhere."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker takes the entry from its own table."""
        return _named, (self.name,)


def _starts(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


ZIP = Format("ZIP", None, _starts(rb"PK\x03\x04|PK\x05\x06"))
GZIP = Format("gzip", None, _starts(rb"\x1f\x8b"))
TABLE = Format("table", None, may_be_table)
GIVEN = Format("Dataset", given, is_chunked=True, is_given=True)

# The first that recognises a file wins. So archives come before the formats whose mark may lie
# further in, and tables come last, since any text may be one.
FORMATS = (
    ZIP,
    GZIP,
    Format("NetCDF 3", netcdf3, _starts(rb"CDF[\x01\x02\x05]"), suffixes=(".nc",)),
    Format(
        "NetCDF 4",
        netcdf4,
        netcdf4.is_hdf5,
        netcdf4.has_long_user_block,
        suffixes=(".nc", ".nc4", ".h5"),
        is_chunked=True,
        has_groups=True,
    ),
    Format(
        "Zarr",
        zarr_store,
        root_files=("zarr.json", ".zgroup", ".zmetadata"),
        is_chunked=True,
        has_groups=True,
    ),
    Format(
        "GeoTIFF",
        geotiff,
        _starts(rb"II[*+]\x00|MM\x00[*+]"),
        suffixes=(".tif", ".tiff"),
        may_be_tile=True,
    ),
    Format("HDF4", hdf4, _starts(rb"\x0e\x03\x13\x01"), suffixes=(".hdf",), may_be_tile=True),
    Format(
        "GRIB",
        grib,
        _starts(rb".{0,128}?GRIB...[\x01\x02]"),  # A bulletin's heading may come first.
        suffixes=(".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2"),
        is_model_output=True,
    ),
    TABLE,
)
ROOT_FILES = {name: format for format in FORMATS for name in format.root_files}
"""The names that make a folder one file, each with its format."""


def _named(name: str) -> Format:
    return next(format for format in (*FORMATS, GIVEN) if format.name == name)


def format_of(start: bytes) -> Format | None:
    return next((format for format in FORMATS if format.recognises(start)), None)


def format_further_on(stream: IO[bytes], size: int) -> Format | None:
    return next((f for f in FORMATS if f.recognises_further_on(stream, size)), None)


def has_data_suffix(url: str) -> bool:
    name = url.lower().removesuffix(".gz")
    return any(name.endswith(format.suffixes) for format in FORMATS)


def unknown(url: str, start: bytes) -> EtcloudError:
    if not start:
        return EtcloudError(f"{url} is empty. Fetch it again, or leave it out of the path.")
    text = " ".join(start.decode("utf-8-sig", "replace").split())
    if re.match(r"(?i)<(!doctype html|html|head|body|(\?xml[^>]*> ?<)?error)", text):
        return EtcloudError(
            f"{url} is not NetCDF or any other data, but a web page: {text[:120]!r}. "
            "The download failed, perhaps for want of a login. Fetch it again."
        )
    names = ", ".join(format.name for format in FORMATS if format.reader)
    return EtcloudError(
        f"{url} is not {names}, an archive or a table: it starts with {start[:4]!r}. "
        "Convert it, fetch it again, or leave it out of the path."
    )
