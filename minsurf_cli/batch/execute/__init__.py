"""Runs tasks within a memory budget, on local threads or a Dask cluster."""
