"""Refusing an output that would replace a file which the same command reads."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from bidr_geo.archive.gazetteer import gazetteer_file
from bidr_geo.errors import OutputError
from bidr_geo.formats.vector_sources import files_read, vector_source
from bidr_geo.options import Selection, Vectors


def refuse_replacing_inputs(
    outputs: Iterable[Path | None], inputs: Iterable[Vectors | None], selection: Selection | None
) -> None:
    """Raise if an output is, under any name, an input or the selection's clip file or gazetteer.

    No `overwrite` lifts this. `inputs` is not looked at unless one of the outputs exists.
    """
    existing = dict(_identities(filter(None, outputs)))
    if not existing:
        return
    selection = selection or Selection()
    named = [*inputs, selection.clip, gazetteer_file(selection.gazetteer)]
    files = (file for name in filter(None, named) for file in files_read(vector_source("", name)))
    for identity, _ in _identities(files):
        if identity in existing:
            remedy = "Choose another name or folder for the output, or pass a copy of the input"
            raise OutputError(existing[identity], "is one of the inputs", remedy)


def _identities(paths: Iterable[Path]) -> Iterator[tuple[object, Path]]:
    """Each path that exists, after a value that all the names of one file share."""
    for path in paths:
        with suppress(OSError, ValueError):
            facts = path.stat()
            # Some network drives number no file.
            unnumbered = os.path.normcase(os.path.realpath(path))
            yield (facts.st_dev, facts.st_ino or unnumbered), path
