"""Getting runs done: on local processes, on a Dask cluster, or by hand."""
