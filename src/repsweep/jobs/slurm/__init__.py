"""Runs on SLURM.

On the login node, `submission` checks a study, has its files copied by `freezing`, writes an `order`, and submits the
first of the `scripts`. In that job, `driver_job` runs the driver on one of two pools: `worker_jobs`, which submits a
job for each worker through dask-jobqueue, or `allocation`, which starts a worker on each node of its own job.
"""
