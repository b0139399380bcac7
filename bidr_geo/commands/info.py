"""`info` and `proj`: describing products and outputs without reading their data."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bidr_geo.errors import InputError, warn
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.inputs.outputs.readers import CogReader, open_output
from bidr_geo.inputs.resolve import resolve_inputs, resolve_product
from bidr_geo.options import Inputs, StrPath, paths_of
from bidr_geo.products.bidr.reader import BidrReader, image_summary
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import ProductId
from bidr_geo.products.mode_transitions import TransitionReader
from bidr_geo.products.reader import open_reader, summary
from bidr_geo.products.volume import Volume, volumes_under
from bidr_geo.projection.crs import crs_of
from bidr_geo.results import FoundPath, ProductInfo, ProjectionInfo


def proj(path: StrPath) -> ProjectionInfo:
    """Give a BIDR's oblique cylindrical CRS, and the transform from its pixels.

    Args:
        path: The image's label, ZIP or data file.

    Example:
        >>> folder = "out/simulated_archive/CORADR_9901/DATA/BIDR"
        >>> bidr_geo.proj(f"{folder}/BIBQD18N069_D901_T901S01_V03.LBL").proj.split()[0]
        '+proj=ob_tran'
    """
    found = resolve_product(Path(path))
    assert isinstance(found, ProductRef)
    image = open_reader(found)
    if not isinstance(image, BidrReader):
        raise InputError(
            image.path, f"is a table ({image.kind}), which has no projection", "Pass a BIDR"
        )
    if image.grid.passes_180:
        warn(
            f"{image.path}: runs past oblique longitude 180, where gdalwarp silently cuts it. "
            "Use convert with `dst_crs` native, which centres the CRS on the image."
        )
    return ProjectionInfo(
        product_id=image.product_id,
        proj=image.grid.proj,
        wkt2=image.crs.to_wkt("WKT2_2019"),
        projjson=image.crs.to_json_dict(),
        geotransform=image.transform.to_gdal(),
    )


def info(inputs: Inputs) -> list[ProductInfo]:
    """Describe products from their labels, volumes from their indexes, and our own outputs.

    Args:
        inputs: One path or several: files of products, volumes, folders, or the COGs and
            GeoPackages that bidr-geo wrote.

    Returns:
        One description for each volume, each product that is in none, and each output. What
        cannot be read has its `error` set.

    Example:
        >>> bidr_geo.info("out/simulated_archive/CORADR_9901")[0].details["flybys"]
        ['T901']
    """
    paths = paths_of(inputs, takes_outputs=True)
    # The files of a result are found together, so that a label and its data are one product.
    found: list[Path] = [path for path in paths if isinstance(path, FoundPath)]
    groups = [*([path] for path in paths if path not in found), found]
    return [description for group in groups for description in _describe_paths(group)]


def _describe_paths(paths: list[Path]) -> Iterator[ProductInfo]:
    volumes = [volume for path in paths for volume in volumes_under(path)]
    yield from map(_describe_volume, volumes)
    if volumes and not paths[0].is_dir():
        return

    def is_loose(file: Path) -> bool:
        return not any(file.is_relative_to(volume.root) for volume in volumes)

    with resolve_inputs(paths, takes_outputs=True) as resolved:
        for error in (error for error in resolved.failures if is_loose(Path(error.path))):
            yield ProductInfo(path=Path(error.path), error=str(error))
        yield from (_describe(ref) for ref in resolved.products if is_loose(ref.path))
        yield from map(_describe_output, resolved.outputs)


def _known(details: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in details.items() if value not in (None, "")}


def _describe_output(found: Output) -> ProductInfo:
    path = found.path
    try:
        output = open_output(found)
    except InputError as error:
        return ProductInfo(path=path, error=str(error))
    stored = output.provenance
    is_image = isinstance(output, CogReader)
    details = {
        "content": f"{'COG' if is_image else 'GeoPackage'} written by bidr-geo "
        f"{stored.bidr_geo_version}",
        "target": stored.target,
        "flyby": stored.flyby,
        "data_take": stored.data_take,
        "version": stored.product_version,
        "start_time": stored.start_time,
        "stop_time": stored.stop_time,
        "simulated": stored.simulated,
        "look_direction": stored.look_direction,
        **(_grid_summary(output) if isinstance(output, CogReader) else {"layers": output.layers}),
        "sources": stored.sources or None,
        "options": stored.options or None,
        "warnings": stored.warnings or None,
    }
    return ProductInfo(
        path=path, kind=stored.kind, product_id=stored.product_id, details=_known(details)
    )


def _grid_summary(image: CogReader) -> dict[str, Any]:
    grid = image.grid
    return {
        "bands": dict(zip(image.bands, image.units, strict=True)),
        "lines": grid.height,
        "samples": grid.width,
        "ppd": round(grid.ppd, 6),
        "pixel_m": round(image.body.metres_per_degree / grid.ppd, 3),
        "crs": grid.crs if grid.crs.startswith("IAU") else crs_of(grid.crs).name,
    }


def _describe(ref: ProductRef) -> ProductInfo:
    details: dict[str, Any] = {}
    fault = None
    try:
        product = open_reader(ref)
        details = image_summary(product) if isinstance(product, BidrReader) else summary(product)
        if isinstance(product, TransitionReader):
            details |= _mode_summary(product)
        elif (rows := product.label.get("ROWS", "")).isdecimal() and len(rows) < 20:
            details["rows"] = int(rows)
        details["data"] = next((path.name for path in ref.data_files), "not beside the label")
    except InputError as error:
        fault = str(error)
    return ProductInfo(
        path=ref.path,
        kind=ref.kind,
        product_id=ref.id.text or None,
        details=_known(details),
        error=fault,
    )


def _mode_summary(*files: TransitionReader) -> dict[str, Any]:
    """Count the transitions, and total the seconds that the radar spent in each mode."""
    seconds: dict[str, float] = {}
    count = 0
    for file in files:
        table, started = file.read(), {}
        count += len(table)
        for row in table[~np.isnat(table["time_utc"])]:
            mode = str(row["mode"])
            if row["event"] == "start":
                started[mode] = row["time_utc"]
            elif mode in started:
                elapsed = (row["time_utc"] - started.pop(mode)) / np.timedelta64(1, "s")
                seconds[mode] = round(seconds.get(mode, 0) + float(elapsed), 3)
    return {"transitions": count, "seconds_in_mode": seconds} if files else {}


def _describe_volume(volume: Volume) -> ProductInfo:
    details: dict[str, Any] = {}
    fault = None
    try:
        details |= volume.description()
        with resolve_inputs([volume.root]) as resolved:
            refs = resolved.products
            modes = _mode_summary(*(TransitionReader(ref) for ref in refs if ref.kind == "CRT"))
        details["products_on_disk"] = dict(Counter(ref.kind for ref in refs))
        details["flybys"] = sorted({ref.id.flyby for ref in refs if ref.id.flyby})
        if (index := volume.index()) is not None:
            products = (ProductId.within(name) for name in index["FILE_NAME"])
            details["products_in_index"] = dict(Counter(p.kind if p else "other" for p in products))
            details |= volume.span(index)
        details |= modes
    except InputError as error:
        fault = str(error)
    return ProductInfo(path=volume.root, kind="VOLUME", details=details, error=fault)
