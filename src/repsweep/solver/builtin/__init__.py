"""An interior-point method for long chains of time steps that share a few variables and rows.

presolve → standard_form → blocks → ordering → packing     once for each matrix
iteration → newton → kernels, border                       for each cost vector
"""
