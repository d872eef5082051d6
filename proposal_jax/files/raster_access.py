"""Opens rasters so that GDAL reads local files and nothing else.

Only drivers are tried whose formats hold their own data. A VRT is read if it is a plain mosaic of such files. Behind
these checks, GDAL's settings refuse every address.
"""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from proposal_jax.config.text import read_text
from proposal_jax.errors import InputError, import_extra
from proposal_jax.files.paths import first_bytes, reading

#: GDAL's names of the formats that show in the file itself,
_SIGNED = """
    GTiff HFA netCDF HDF5 HDF5Image BAG S102 GRIB DTED SRTMHGT USGSDEM BT GSAG GSBG GS7BG GRASSASCIIGrid ZMap GXF ISG
    RRASTER ERS ILWIS PDS ISIS2 VICAR MFF GPKG JP2OpenJPEG PNG JPEG GIF BMP PNM WEBP JDEM SDTS PCRaster Leveller
    Terragen HF2 SIGDEM NWT_GRD RMF BLX ACE2 GTX BYN NGSGEOID LAN LCP KRO ELAS FIT GSC FITS KEA HDF4 HDF4Image
"""
#: and of those that take any file for bare numbers if a header lies beside it.
_BARE = "SAGA EHdr ENVI GenBin PAux RST AIG ROI_PAC ISCE"
_OPTIONS = {
    "GTIFF_REPORT_COMPD_CS": True,  # By default GDAL leaves out the vertical system of an older GeoTIFF,
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": False,  # and writes a note beside a gzipped file.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "offline://none",  # curl knows no such scheme, and stops before it connects.
    "GDAL_HTTPS_PROXY": "offline://none",
} | {f"{cloud}_NO_SIGN_REQUEST": "YES" for cloud in ("AWS", "GS", "AZURE")}  # Signing would look for credentials.
_LINKING = re.compile(
    rb"<(?:GDAL_WM|WCS_GDAL|GDALTileIndex|MRF_META|kml|(?:\w+:)?\w*Capabilities|WMS_Tile|TileMap)|stac_version", re.I
)
_PLAIN_VRT = """
    VRTDataset SRS GeoTransform Metadata MDI VRTRasterBand NoDataValue HideNoDataValue ColorInterp Description UnitType
    Offset Scale SimpleSource ComplexSource AveragedSource SourceFilename SourceBand SourceProperties SrcRect DstRect
    NODATA ScaleOffset ScaleRatio UseMaskBand OverviewList Histograms HistItem HistMin HistMax BucketCount
    IncludeOutOfRange Approximate HistCounts dataAxisToSRSAxisMapping
"""
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SNIFFED_BYTES, _MAX_VRT_BYTES, _MOST_NESTED = 2**15, 10**8, 4
_REMEDY = "Only local files are read; save the heights as a GeoTIFF, as with gdal_translate."


def driver_of(name: str, is_text: bool = False, depth: int = 0) -> str | None:
    """GDAL's name for the format of a file that is safe to open; None if it is none of these."""
    rasterio, start = import_extra("rasterio", "geotiff"), first_bytes(name, _SNIFFED_BYTES)
    head = start.partition(b"\0")[0]  # GDAL looks for a format's key words in this part.
    if _LINKING.search(head) or re.search(rb"(?i)DataSetType\s*=\s*\W?Translated|Algorithm\s+Begin", head):
        raise InputError(f"{name} holds no heights, but links to a service or to other data. {_REMEDY}")
    if b"<VRTDataset" in head:
        _check_mosaic(name, depth)
        return "VRT"
    drivers = (_SIGNED if is_text else f"{_SIGNED} {_BARE} AAIGrid").split()
    with reading(name), _offline(rasterio):
        try:
            with rasterio.io.DatasetReader(os.path.abspath(name), driver=drivers) as data:
                return data.driver
        except rasterio.errors.RasterioIOError as error:
            if "not recognized as" not in str(error):
                raise
    return None


@contextlib.contextmanager
def opened(name: str, path: str, driver: str) -> Iterator[Any]:
    """The dataset at GDAL's `path`, which is the file `name` or a part of it."""
    rasterio = import_extra("rasterio", "geotiff")
    _check_mask(name)
    drivers = [driver, f"{driver}Image"]  # HDF has a second one for its variables.
    with reading(name), _offline(rasterio), rasterio.io.DatasetReader(path, driver=drivers) as data:
        yield data


@contextlib.contextmanager
def _offline(rasterio: Any) -> Iterator[None]:
    with warnings.catch_warnings(), rasterio.Env(**_OPTIONS):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield


def _check_mask(name: str, endings: tuple[str, ...] = (".msk",)) -> None:
    """GDAL opens such a companion with any driver, and finds it in any letter case."""
    folder, base = os.path.split(os.path.abspath(name))
    wanted = {base.lower() + ending for ending in endings}
    for other in os.listdir(folder) if os.access(folder, os.R_OK) else [base + x for x in endings]:
        path = os.path.join(folder, other)
        if other.lower() in wanted and os.path.exists(path) and first_bytes(path) not in _TIFF:
            raise InputError(f"{path} is no TIFF, and may link to other data; remove it.")


def _check_mosaic(name: str, depth: int) -> None:
    text, plain = read_text(name, _MAX_VRT_BYTES), set(_PLAIN_VRT.split())
    if "<!" in text or depth >= _MOST_NESTED:
        raise InputError(f"{name} is a VRT with comments or declarations, or with too many levels. {_REMEDY}")
    with reading(name):
        root = ElementTree.fromstring(text)
    sources = set()
    for element in root.iter():
        odd = [key for key in element.attrib if key.lower() in ("subclass", "sourcefilename", "srs")]
        if element.tag not in plain or odd or (element.tag == "SRS" and re.match(r"\s*(\w+://|/)", element.text or "")):
            raise InputError(f"{name} is no plain mosaic, since it has {(odd or [element.tag])[0]!r}. {_REMEDY}")
        if element.tag == "SourceFilename":
            source, flags = element.text or "", {key.lower(): value for key, value in element.attrib.items()}
            path = os.path.join(os.path.dirname(name) if flags.get("relativetovrt") == "1" else "", source)
            is_plain = flags.get("relativetovrt", "0") in ("0", "1") and len(flags) == len(element.attrib)
            if not is_plain or re.search(r"^[\s]|^/vsi|^[/\\]{2}|<|..:", source) or not os.path.isfile(path):
                raise InputError(f"{name} links to {source[:200]!r}, which is no local file. {_REMEDY}")
            sources.add(path)
    for path in sorted(sources):
        _check_mask(path, (".msk", ".ovr"))
        if driver_of(path, depth=depth + 1) is None:
            raise InputError(f"{name} links to {path[:200]!r}, which is in no known format of maps. {_REMEDY}")
