"""Large arrays as text in a generated module, with every bit kept."""

import base64
import zlib

import numpy as np


def pack(array: np.ndarray) -> str:
    """The bytes are grouped by their place in a number, which compresses much better."""
    little = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
    return base64.b64encode(zlib.compress(little.view(np.uint8).reshape(-1, array.itemsize).T.tobytes())).decode()


def unpack(dtype: str, shape: tuple[int, ...], text: str) -> np.ndarray:
    little = np.dtype(dtype).newbyteorder("<")
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(little.itemsize, -1)
    return planes.T.copy().view(little).astype(dtype).reshape(shape)
