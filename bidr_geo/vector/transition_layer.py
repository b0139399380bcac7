"""A CRT file's changes of radar mode, as a table without geometry."""

from bidr_geo.options import VectorOptions
from bidr_geo.products.heights import whole_numbers
from bidr_geo.products.mode_transitions import TransitionReader
from bidr_geo.results import Advance
from bidr_geo.vector.layer_writer import LayerWriter, outside_times, rows_of


def write_transitions(
    writer: LayerWriter, product: TransitionReader, options: VectorOptions, advance: Advance
) -> None:
    """Write the layer `transitions`, within the chosen times."""
    table = product.read()
    columns = {name: table[name] for name in table.dtype.names or ()}
    columns["code"] = whole_numbers(columns["code"])
    keep = writer.filter_rows("transitions", len(table), outside_times(table["time_utc"], options))
    writer.sink.add("transitions", None, None, rows_of(columns, keep))
