"""Runs on Dask: workers read pieces of the data, and then each runs the model itself on its shard of the keys."""

from importlib.util import find_spec

from fastcred.core.errors import InputError

if find_spec("distributed") is None:
    raise InputError("A scheduler needs Dask. Install fastcred with its extra: pip install '.[cluster]'.")
