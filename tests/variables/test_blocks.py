import numpy as np
import pytest

from etcloud.variables import blocks


@pytest.mark.parametrize("shape", [(), (0, 3), (5,), (50,), (13, 2, 3), (2, 9, 4), (2, 2, 45)])
def test_flat_pieces_give_each_place_its_own_inputs(shape, monkeypatch):
    monkeypatch.setattr(blocks, "_PIECE", 20)
    random = np.random.default_rng(0)
    along_first = (*shape[:1], *(1 for _ in shape[1:]))
    inputs = [random.random(own) for own in (shape, shape[1:], shape[-1:], along_first, ())]
    inputs.append(random.random(shape[::-1]).T)
    results = [np.full(shape, np.nan) for _ in inputs]
    for parts, outputs in blocks.flat_pieces(inputs, results):
        for part, output in zip(parts, outputs, strict=True):
            assert part.flags.c_contiguous
            assert not part.flags.writeable
            assert part.shape == output.shape
            assert part.size <= 20
            output[:] = part
    for given, result in zip(inputs, results, strict=True):
        np.testing.assert_array_equal(result, np.broadcast_to(given, shape))
