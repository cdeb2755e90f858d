"""Reduce time series to a `Timeline`. `methods.py` lists the methods, and each algorithm has a file of its own."""
