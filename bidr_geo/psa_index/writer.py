"""Writing a geometry index: GEO_<TARGET>.TAB and its label."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.pds3.label_writing import Entries, Text, label_bytes
from bidr_geo.products.identify import SIMULATED_MARK, ProductRef
from bidr_geo.psa_index.columns import COLUMNS, IndexColumn
from bidr_geo.psa_index.releases import Release
from bidr_geo.psa_index.rows import Rows
from bidr_geo.psa_index.viewing_geometry import ACCURACY
from bidr_geo.version import __version__

_FORMATS = {"CHARACTER": "A{0}", "TIME": "A{0}", "ASCII_INTEGER": "I{0}", "ASCII_REAL": "F{0}.{1}"}


def index_paths(folder: Path, target: str) -> tuple[Path, Path]:
    """The label and the table of a body's index."""
    return folder / f"GEO_{target}.LBL", folder / f"GEO_{target}.TAB"


def _padded(column: IndexColumn, cell: str, width: int) -> str:
    if column.data_type == "CHARACTER":
        return f'"{cell:<{width}}"'
    return cell.ljust(width) if column.data_type == "TIME" else cell.rjust(width)


def _column_objects(widths: Sequence[int]) -> Entries:
    """The label's COLUMN objects, for columns of these widths."""
    objects, start = [], 1
    for number, (column, width) in enumerate(zip(COLUMNS, widths, strict=True), 1):
        quoted = column.data_type == "CHARACTER"
        unit = column.unit and Text(column.unit)
        absent = Text(column.absent) if quoted and column.absent else column.absent
        entries: list[tuple[str, object]] = [
            ("NAME", Text(column.name)),
            ("COLUMN_NUMBER", number),
            ("DATA_TYPE", column.data_type),
            ("START_BYTE", start + quoted),
            ("BYTES", width),
            ("FORMAT", Text(_FORMATS[column.data_type].format(width, column.decimals))),
            # PDS3 software knows the first of each pair; the note spells the second.
            *((key, unit) for key in ("UNIT", "UNITS")),
            *((key, absent) for key in ("NOT_APPLICABLE_CONSTANT", "NON_APPLICABLE_CONSTANT")),
            ("VALID_MINIMUM", column.lowest),
            ("VALID_MAXIMUM", column.highest),
            ("DESCRIPTION", Text(column.description)),
        ]
        objects.append(("COLUMN", [entry for entry in entries if entry[1] is not None]))
        start += width + 2 * quoted + 1
    return objects


def _provenance(rows: Rows, sources: Sequence[ProductRef]) -> Entries:
    """The label's keywords that say which data the index covers."""
    cells = dict(zip((column.name for column in COLUMNS), zip(*rows, strict=True), strict=True))
    data_sets = [str(Text(name)) for name in sorted(set(cells["DATA_SET_ID"]))]
    clocks = sorted(
        int(count)
        for entry in sources
        for end in ("START", "STOP")
        if (count := entry.keyword(f"SPACECRAFT_CLOCK_{end}_COUNT") or "").isdecimal()
        and len(count) < 20
    )
    simulated = f" ({SIMULATED_MARK})" if any(entry.simulated for entry in sources) else ""
    return [
        ("DATA_SET_NAME", Text(f"CASSINI ORBITER RADAR{simulated}")),
        ("DATA_SET_ID", data_sets[0] if len(data_sets) == 1 else "{" + ", ".join(data_sets) + "}"),
        ("INSTRUMENT_HOST_ID", "CO"),
        ("INSTRUMENT_ID", "RADAR"),
        ("START_TIME", min(cells["GEOMETRY_EPOCH"])),
        ("STOP_TIME", max(cells["GEOMETRY_EPOCH"])),
        ("SPACECRAFT_CLOCK_START_COUNT", Text(str(clocks[0]) if clocks else "UNK")),
        ("SPACECRAFT_CLOCK_STOP_COUNT", Text(str(clocks[-1]) if clocks else "UNK")),
        ("PRODUCT_CREATION_TIME", f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"),
    ]


def write_index(
    folder: Path,
    target: str,
    rows: Rows,
    *,
    sources: Sequence[ProductRef],
    release: Release | None,
    tolerance_km: float,
    least_widths: Sequence[int],
) -> None:
    """Write the table and its label. A column grows to hold its longest value."""
    label_path, table_path = index_paths(folder, target)
    widths = [
        max(column.width, least, *map(len, cells))
        for column, least, cells in zip(COLUMNS, least_widths, zip(*rows, strict=True), strict=True)
    ]
    lines = [",".join(map(_padded, COLUMNS, row, widths)) + "\r\n" for row in rows]
    table: Entries = [
        ("INTERCHANGE_FORMAT", "ASCII"),
        ("ROWS", len(rows)),
        ("COLUMNS", len(COLUMNS)),
        ("ROW_BYTES", len(lines[0])),
        ("INDEX_TYPE", "SINGLE"),
        (
            "DESCRIPTION",
            Text(f"The lines follow each footprint to {tolerance_km:g} km. {ACCURACY}"),
        ),
        *_column_objects(widths),
    ]
    stamp = zip(("RELEASE_ID", "REVISION_ID"), (f"{n:04d}" for n in release or ()), strict=False)
    label: Entries = [
        ("LABEL_REVISION_NOTE", Text(f"Written by bidr-geo {__version__}")),
        ("RECORD_TYPE", "FIXED_LENGTH"),
        ("RECORD_BYTES", len(lines[0])),
        ("FILE_RECORDS", len(rows)),
        ("LABEL_RECORDS", 0),
        ("FILE_NAME", Text(table_path.name)),
        ("PRODUCT_ID", Text(table_path.stem)),
        ("REFERENCE_TARGET_NAME", Text(target)),
        *_provenance(rows, sources),
        *stamp,
        ("^INDEX_TABLE", Text(table_path.name)),
        ("INDEX_TABLE", table),
    ]
    atomic.refuse_in_use(label_path)  # It is replaced second.
    with atomic.staged(label_path) as new_label, atomic.staged(table_path) as new_table:
        new_table.write_bytes("".join(lines).encode("ascii"))
        new_label.write_bytes(label_bytes(label))
