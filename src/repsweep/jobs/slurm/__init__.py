"""Runs on SLURM: the driver is a batch job, and starts worker jobs through dask-jobqueue."""
