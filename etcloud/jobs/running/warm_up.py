"""Compiling the kernels of a job's later passes while its first pass runs.

One worker on each machine calls those steps on a few made-up cells, in a thread of its own, and
drops the results. So it compiles only what the job needs, and the others find that in the cache.
What only some values call for, as held products do, is left to the tile that meets them.
"""

import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import cloudpickle
import numpy as np
import xarray as xr
from distributed import Client, fire_and_forget

from etcloud.errors import collecting_warnings
from etcloud.jobs.planning.arguments import Call
from etcloud.jobs.planning.passes import Plan
from etcloud.jobs.planning.targets import Input, Target
from etcloud.variables import ranges
from etcloud.variables.vocabulary import VARIABLES

THREAD = "etcloud-warm-up"

_CELLS = 2
"""Along each dimension. With one, arrays would have other layouts than a tile's."""
_TIMES = 48
"""For a step that needs no whole record. That is whole days, if the steps are hours."""
_MOST_BYTES = 4 * 2**20


def warm_up(plan: Plan, client: Client) -> None:
    """It returns at once. If anything fails, the tiles compile for themselves."""
    with suppress(Exception):
        if not (calls := trial_calls(plan)):
            return
        workers = client.scheduler_info(n_workers=-1)["workers"]
        # A worker in the caller's own process must not be left with a thread.
        apart = [address for address in workers if not address.startswith("inproc")]
        packed = cloudpickle.dumps(calls)
        for address in {workers[address]["host"]: address for address in apart}.values():
            where = {"workers": [address], "allow_other_workers": True}
            fire_and_forget(client.submit(_begin, packed, pure=False, priority=10**6, **where))


def trial_calls(plan: Plan) -> list[Callable[[], xr.Dataset]]:
    """For the steps that have tiles to make, but for those of the first pass, which start now."""
    waiting = [planned.target for planned in plan.passes if planned.state != "done"][1:]
    calls: list[Callable[[], xr.Dataset]] = []
    for step in (step for target in waiting for step in (*target.inlined(), target)):
        if isinstance(step.maker, Call) and step.reach != "whole":
            corners = {name: _corner(step, item) for name, item in step.inputs.items()}
            if sum(corner.nbytes for corner in corners.values()) <= _MOST_BYTES:
                calls.append(partial(step.maker, {k: _made_up(x) for k, x in corners.items()}))
    return calls


def _corner(step: Target, item: Input) -> xr.Dataset:
    cuts = {dim: slice(_CELLS) for dim in step.sizes if dim != "time"}
    cuts |= {} if step.reach == "series" else {"time": slice(_TIMES)}
    unused = {*item.target.variables} - {*item.variables}
    return item.target.template.drop_vars(unused).isel(cuts, missing_dims="ignore")


def _made_up(corner: xr.Dataset) -> xr.Dataset:
    """The same, with values that pass the range checks. Limits, say, ascend from 0 to 1."""
    # A lazy coordinate would take its source, and perhaps a login, across the scheduler.
    coords = {name: c.variable for name, c in corner.coords.items() if c.chunks is None}
    random, data = np.random.default_rng(0), {}
    for place, name in enumerate(map(str, corner.data_vars), start=1):
        like = corner.variables[name]
        values = np.full(like.shape, place / (len(corner.data_vars) + 1))
        if known := VARIABLES.get(name):
            values = known.low + (known.high - known.low) * random.uniform(0.3, 0.32, like.shape)
            values = np.rint(values) if known.kind == "class" else values
        data[name] = xr.Variable(like.dims, np.asarray(values, like.dtype), like.attrs)
    return xr.Dataset(data, coords, corner.attrs)


def _begin(packed: bytes) -> None:
    with suppress(Exception):
        calls = pickle.loads(packed)
        threading.Thread(target=_call_all, args=[calls], name=THREAD, daemon=True).start()


def _call_all(calls: list[Callable[[], xr.Dataset]]) -> None:
    for call in calls:
        with suppress(Exception), collecting_warnings(), ranges.collecting():
            call()
