"""Where to solve: Dask on this machine or on a cluster, and the driver that feeds it."""
