"""A layer's spatial index, packed straight into SQLite's R-tree tables as GDAL packs its own.

Inserting boxes one by one took as long as all the rest of a conversion.
"""

import math
import sqlite3
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.formats.gpkg.database import quoted

# A node is its depth (in the root only), its number of cells, and the cells; all big-endian.
_CELL = np.dtype([("id", ">i8"), ("box", ">f4", 4)])
_ROOT = 1
NodeCells = NDArray[np.void]


def _cells(ids: NDArray[Any], boxes: NDArray[Any]) -> NodeCells:
    cells = np.empty(len(ids), _CELL)
    cells["id"], cells["box"] = ids, boxes
    return cells


def _tiled(cells: NodeCells, capacity: int) -> NodeCells:
    """Sort cells into columns, each from south to north, so that neighbours share a node."""
    x, y = cells["box"][:, :2].sum(axis=1), cells["box"][:, 2:].sum(axis=1)
    column = capacity * math.ceil(math.sqrt(len(cells) / capacity))
    return cells[np.lexsort((y, np.argsort(np.argsort(x)) // column))]


class SpatialIndex:
    """Fills an R-tree that is still empty. Boxes are west, east, south, north."""

    def __init__(self, database: sqlite3.Connection, table: str) -> None:
        self._database, self._table, self._last_node = database, table, _ROOT
        self._leaves: list[NodeCells] = []
        # Held back until there are more than fit in the root.
        self._unpacked = np.empty(0, _CELL)
        (self._node_bytes,) = database.execute(
            f"SELECT length(data) FROM {quoted(table + '_node')}"
        ).fetchone()
        self._capacity = (self._node_bytes - 4) // _CELL.itemsize
        try:
            database.execute(f"DELETE FROM {quoted(table + '_rowid')}")
            self._can_pack = True
        except sqlite3.OperationalError:
            self._can_pack = False  # Some builds of SQLite keep these tables to themselves.

    def add(self, fids: NDArray[Any], boxes: NDArray[Any]) -> None:
        """Index the features `fids`, whose bounding boxes are `boxes`."""
        if self._can_pack:
            # Single precision must not leave any of a shape outside its box.
            outwards = np.array([-np.inf, np.inf] * 2, np.float32)
            cells = _cells(fids, np.nextafter(boxes.astype(np.float32), outwards))
            self._unpacked = np.concatenate([self._unpacked, cells], dtype=_CELL)
            if len(self._unpacked) > self._capacity:
                self._pack_leaves()
        else:
            rows = zip(fids.tolist(), *boxes.T.tolist(), strict=True)
            self._database.executemany(
                f"INSERT INTO {quoted(self._table)} VALUES (?, ?, ?, ?, ?)", rows
            )

    def _pack_leaves(self) -> None:
        if len(self._unpacked):
            self._leaves.append(self._pack(self._unpacked, "_rowid"))
            self._unpacked = self._unpacked[:0]

    def finish(self) -> None:
        """Write the nodes above the leaves."""
        if not self._leaves:
            # SQLite cannot edit a tree whose root has one child, so the root is the only leaf.
            self._store(self._unpacked, np.full(len(self._unpacked), _ROOT), "_rowid")
            return
        self._pack_leaves()
        cells, depth = np.concatenate(self._leaves, dtype=_CELL), 1
        while len(cells) > self._capacity:
            cells, depth = self._pack(cells, "_parent"), depth + 1
        self._store(cells, np.full(len(cells), _ROOT), "_parent", depth)

    def _pack(self, cells: NodeCells, links: str) -> NodeCells:
        """Write `cells` into new nodes, and return a cell for each of those."""
        cells = _tiled(cells, self._capacity)
        nodes = self._last_node + 1 + np.arange(len(cells)) // self._capacity
        self._store(cells, nodes, links)
        self._last_node = int(nodes[-1])
        starts, boxes = np.arange(0, len(cells), self._capacity), cells["box"].astype(np.float32)
        low, high = (extreme.reduceat(boxes, starts) for extreme in (np.minimum, np.maximum))
        return _cells(nodes[starts], np.where([True, False] * 2, low, high))

    def _store(
        self,
        cells: NodeCells,
        nodes: NDArray[Any],
        links: str,
        depth: int = 0,
    ) -> None:
        """Write each cell into its node, and record that node in the table ending in `links`."""
        rows = []
        for start in range(0, len(cells), self._capacity):
            members = cells[start : start + self._capacity]
            content = np.array([depth, len(members)], ">u2").tobytes() + members.tobytes()
            rows.append((int(nodes[start]), content.ljust(self._node_bytes, b"\0")))
        self._database.executemany(
            f"REPLACE INTO {quoted(self._table + '_node')} VALUES (?, ?)", rows
        )
        self._database.executemany(
            f"INSERT INTO {quoted(self._table + links)} VALUES (?, ?)",
            sorted(zip(cells["id"].tolist(), nodes.tolist(), strict=True)),
        )
