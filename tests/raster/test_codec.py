import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from bidr_geo.formats.cog.codec import Codec
from bidr_geo.formats.cog.profile import CreationOptions
from bidr_geo.products.kinds import PLANES
from bidr_geo.raster.bands import Band


@pytest.mark.parametrize("level", [1, 6], ids=["ISA-L", "GDAL"])
@pytest.mark.parametrize(("dtype", "bands"), [("float32", 1), ("float32", 3), ("uint8", 1)])
def test_each_tile_gets_its_own_bytes_back(dtype, bands, level):
    tiles = np.random.default_rng(0).uniform(0, 255, (300, 32, 32, bands)).astype(dtype)
    # GDAL would leave a tile of zeros out, and zero is a value: a lake.
    tiles[::7] = 0
    profile = CreationOptions({"BLOCKSIZE": 32, "LEVEL": level}).profile(
        [Band(PLANES["F"], dtype)] * bands
    )
    with closing(Codec(profile)) as codec, ThreadPoolExecutor(4) as pool:
        packed = list(pool.map(codec.compress, tiles))
    assert [zlib.decompress(each) for each in packed] == [tile.tobytes() for tile in tiles]
