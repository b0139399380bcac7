from bidr_geo.raster.sources.pixel_windows import MmapCache

MB = 1 << 20


def test_a_mapping_is_kept_until_much_of_it_has_been_touched():
    mmaps = MmapCache()
    first = mmaps.get("image", object, {0: 20 * MB})
    for _ in range(5):
        assert mmaps.get("image", object, {0: 20 * MB, 20 * MB: 20 * MB}) is first
    assert mmaps.get("image", object, {40 * MB: 20 * MB}) is not first


def test_few_files_are_held_open():
    mmaps = MmapCache()
    held = [mmaps.get(owner, object, {0: 1}) for owner in range(100)]
    assert mmaps.get(99, object, {0: 1}) is held[99]
    assert mmaps.get(70, object, {0: 1}) is not held[70]
