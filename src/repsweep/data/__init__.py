"""Read and check inputs, download public data sets, and make the synthetic year."""
