"""The Zarr store of a run: its layout, its one writer, and its readers."""
