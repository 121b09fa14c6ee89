import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lampyrid.errors import InputError
from lampyrid.mapping import changes
from lampyrid.mapping.blocks import CELLS, FREE, OCCUPIED, UNKNOWN, slot_of
from lampyrid.mapping.changes import ChangeSource, GridCopy, pack, unpack
from lampyrid.mapping.occupancy import CHANGED, URGENT, OccupancyGrid
from lampyrid.settings.mapping import MappingSettings
from tests.mapping.scenes import TRUNK, Surveyor, at


def random_codes(random, count):
    return random.choice([UNKNOWN, FREE, OCCUPIED, OCCUPIED + 63], (count, CELLS)).astype(np.uint8)


@given(st.integers(0, 2**32), st.integers(0, 20))
def test_blocks_survive_packing(seed, count):
    random = np.random.default_rng(seed)
    keys, codes = (
        random.integers(-(2**31), 2**31, (count, 3), np.int32),
        random_codes(random, count),
    )
    keys_back, codes_back = unpack(pack(keys, codes))
    assert np.array_equal(keys_back, keys)
    assert np.array_equal(codes_back, codes)


@pytest.mark.parametrize(
    "packed",
    [
        b"junk",
        zlib.compress(b"\x05\0\0\0short"),
        zlib.compress(bytes(5_000_000)),
        pack(np.zeros((2, 3)), np.ones((2, CELLS), np.uint8))[:-3],
    ],
    ids=["not zlib", "count too high", "too long", "cut short"],
)
def test_damaged_blocks_change_nothing(packed):
    copy = GridCopy()
    with pytest.raises(InputError, match="damaged"):
        copy.apply(0, 5, packed)
    assert copy.version == 0


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.booleans())
def test_the_copy_converges_after_loss_repeats_reordering_and_a_new_host(seed, ranked):
    random = np.random.default_rng(seed)
    limits = (400, lambda slots: random.random(len(slots))) if ranked else ()
    blocks = OccupancyGrid(MappingSettings()).blocks
    source, copy, receipt, in_flight = ChangeSource(blocks), GridCopy(), 0, []
    for step in range(40):
        for key in random.integers(0, 2, (3, 3)) * (32, 1, 1):
            slot = slot_of(*key)
            blocks.keys[slot], blocks.codes[slot] = key, random_codes(random, 1)
            blocks.news[slot] = random.choice([CHANGED, URGENT])
        in_flight += [(receipt, *source.after(receipt, step / 5, *limits))] * random.integers(3)
        if in_flight and random.random() < 0.7:
            copy.apply(*in_flight.pop(random.integers(len(in_flight))))
            receipt = copy.version if random.random() < 0.7 else receipt
        if random.random() < 0.05:
            copy = GridCopy()
    for now in (20, 21):
        copy.apply(receipt, *source.after(receipt, now))
        receipt = copy.version
    for late in in_flight:
        copy.apply(*late)
    assert np.array_equal(copy.codes, blocks.codes)
    assert np.array_equal(copy.keys, blocks.keys)


def test_a_large_map_goes_in_several_bounded_changes():
    blocks = OccupancyGrid(MappingSettings()).blocks
    keys = np.indices((20, 20, 2)).reshape(3, -1)
    slots = slot_of.py_func(*keys)
    blocks.keys[slots], blocks.news[slots] = keys.T, URGENT
    blocks.codes[slots] = random_codes(np.random.default_rng(0), len(slots))
    source, copy, sizes = ChangeSource(blocks), GridCopy(), []
    while (change := source.after(copy.version, 0))[1]:
        copy.apply(copy.version, *change)
        sizes.append(len(change[1]))
    assert len(sizes) > 2
    assert max(sizes) <= changes.MAX_BYTES
    assert np.array_equal(copy.codes, blocks.codes)


def test_only_news_crosses_the_air():
    drone = Surveyor().look(TRUNK, at(0, 0), scans=40)
    first = drone.change(0, drone.time)
    assert not drone.change(first.until, drone.time + 1).blocks
    drone.look(TRUNK, at(0, 0), scans=1)
    assert len(drone.change(first.until, drone.time).blocks) < len(first.blocks) / 4


def test_changes_that_arrive_out_of_order_are_all_counted():
    copy = GridCopy()
    versions = [copy.apply(*it, b"") or copy.version for it in ((9, 12), (5, 9), (0, 5))]
    assert versions == [0, 0, 12]


def test_a_new_host_gets_the_way_ahead_first_and_the_rest_in_the_end():
    drone, copy, parts = Surveyor().look(TRUNK, at(0, 0), scans=10), GridCopy(), []
    whole = GridCopy()
    whole.apply(0, *drone.mapper.changes(drone.time, 0))
    while (it := drone.mapper.changes(drone.time, copy.version, max_bytes=700, ahead=(0, 6, 2)))[1]:
        copy.apply(copy.version, *it)
        parts.append(it[1])
    centres_m = [0.2 * 8 * (unpack(part)[0] + 0.5) for part in parts]
    assert max(map(len, parts)) <= 700
    assert np.abs(centres_m[0][:, 0]).max() < 3 < centres_m[0][:, 1].max()
    assert centres_m[-1][:, 1].mean() < -5
    assert sum(map(len, centres_m)) == len(np.unique(np.vstack(centres_m), axis=0))
    assert np.array_equal(copy.codes, whole.codes)
