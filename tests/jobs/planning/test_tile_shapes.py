from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from etcloud.jobs.planning import tile_shapes

sizes = st.fixed_dictionaries({dim: st.integers(1, 20_000) for dim in ("time", "lat", "lon")})


@given(st.integers(1, 10**6), st.sampled_from([0, 1, 24, 75, 365, 2880]))
def test_the_allowed_lengths_nest(size, unit):
    lengths = tile_shapes.allowed_lengths(size, unit)
    assert unit in lengths or unit in (0, 365) or unit > size  # 365 has the factor 73.
    assert (lengths[0], lengths[-1]) == (1, size)
    assert all(b % a == 0 or b == size for a, b in pairwise(lengths))


@given(sizes, st.sampled_from(["cell", "series", "map"]), st.integers(1, 10**9))
def test_tiles_keep_their_reach_and_budget_and_hold_whole_chunks(sizes, reach, budget):
    def cost(tile):
        return tile["time"] * tile["lat"] * tile["lon"]

    smallest = tile_shapes.smallest_tile(sizes, reach)
    lengths = tile_shapes.lengths_of(sizes)
    tile = tile_shapes.grow_tile(smallest, lengths, cost, budget)
    assert cost(tile) <= budget or tile == smallest
    assert reach != "series" or tile["time"] == sizes["time"]
    assert reach != "map" or (tile["lat"], tile["lon"]) == (sizes["lat"], sizes["lon"])
    chunk = tile_shapes.choose_chunk(tile, lengths, {"lat": 100})
    assert cost(chunk) <= tile_shapes.CHUNK_VALUES
    assert all(tile[dim] % chunk[dim] == 0 or tile[dim] == sizes[dim] for dim in sizes)
