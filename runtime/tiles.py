"""Obstacle points to tiles of the console's map, and back to cells. No I/O."""

import zlib

import numpy as np
from numpy.typing import NDArray

from lampyrid.geometry import Array
from lampyrid.runtime.messages.view import CELL_M, MAX_LAYERS, TILE_CELLS, Tile, TileIndex

_LAYER_BYTES = TILE_CELLS**2 // 8


def tile_at(x_m: float, y_m: float) -> TileIndex:
    return round(x_m / CELL_M) // TILE_CELLS, round(y_m / CELL_M) // TILE_CELLS


def footprint(index: TileIndex) -> Array:
    """The lowest and the highest x, y in metres."""
    corners: Array = CELL_M * (TILE_CELLS * np.add(index, [[0], [1]]) - 0.5)
    return corners


def pack(index: TileIndex, points_m: Array) -> Tile:
    """Leaves out points of other tiles, and those more than `MAX_LAYERS` above the lowest."""
    cells = np.rint(points_m / CELL_M).astype(int) - TILE_CELLS * np.array([*index, 0])
    cells = cells[((cells[:, :2] >= 0) & (cells[:, :2] < TILE_CELLS)).all(axis=1)]
    if not len(cells):
        return Tile(index)
    lowest = int(cells[:, 2].min())
    i, j, k = (cells[cells[:, 2] < lowest + MAX_LAYERS] - (0, 0, lowest)).T
    filled = np.zeros((k.max() + 1, TILE_CELLS, TILE_CELLS), bool)
    filled[k, i, j] = True
    return Tile(index, lowest, zlib.compress(np.packbits(filled).tobytes()))


def unpack(tile: Tile) -> NDArray[np.bool_]:
    """Which cells are filled, by layer, x and y. A damaged tile has no layers."""
    try:
        packed = zlib.decompressobj().decompress(tile.cells, MAX_LAYERS * _LAYER_BYTES)
    except zlib.error:
        packed = b""
    bits = np.unpackbits(np.frombuffer(b"" if len(packed) % _LAYER_BYTES else packed, np.uint8))
    return bits.astype(bool).reshape(-1, TILE_CELLS, TILE_CELLS)
