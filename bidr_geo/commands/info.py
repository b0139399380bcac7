"""`info` and `proj`: what labels alone can tell."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from bidr_geo.errors import InputError, warn
from bidr_geo.inputs.discovery import find
from bidr_geo.options import Inputs, StrPath, paths_of
from bidr_geo.products.bidr.reader import BidrReader, image_summary
from bidr_geo.products.identify import ProductRef, identify
from bidr_geo.products.ids import ProductId
from bidr_geo.products.mode_transitions import TransitionReader
from bidr_geo.products.reader import open_reader, summary
from bidr_geo.products.volume import Volume, volumes_under
from bidr_geo.results import ProductInfo, ProjectionInfo


def proj(path: StrPath) -> ProjectionInfo:
    """A BIDR's oblique cylindrical CRS, and the transform from its pixels."""
    image = open_reader(identify(Path(path)))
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
    """One description for each volume, and for each product that is in none."""
    descriptions = []
    for path in paths_of(inputs):
        volumes = volumes_under(path)
        descriptions += [_describe_volume(volume) for volume in volumes]
        if path.is_dir() or not volumes:
            found = find([path])

            def is_loose(file: Path, volumes: list[Volume] = volumes) -> bool:
                return not any(file.is_relative_to(volume.root) for volume in volumes)

            faults = [error for error in found.failures if is_loose(Path(error.path))]
            descriptions += [
                ProductInfo(path=Path(error.path), error=str(error)) for error in faults
            ]
            descriptions += [_describe(ref) for ref in found.refs if is_loose(ref.path)]
    return descriptions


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
    known = {name: value for name, value in details.items() if value not in (None, "")}
    return ProductInfo(
        path=ref.path,
        kind=ref.kind,
        product_id=ref.id.text or None,
        details=known,
        error=fault,
    )


def _mode_summary(*files: TransitionReader) -> dict[str, Any]:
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
        refs = find([volume.root]).refs
        details["products_on_disk"] = dict(Counter(ref.kind for ref in refs))
        details["flybys"] = sorted({ref.id.flyby for ref in refs if ref.id.flyby})
        if (index := volume.index()) is not None:
            products = (ProductId.within(name) for name in index["FILE_NAME"])
            details["products_in_index"] = dict(Counter(p.kind if p else "other" for p in products))
            details |= volume.span(index)
        details |= _mode_summary(*(TransitionReader(ref) for ref in refs if ref.kind == "CRT"))
    except InputError as error:
        fault = str(error)
    return ProductInfo(path=volume.root, kind="VOLUME", details=details, error=fault)
