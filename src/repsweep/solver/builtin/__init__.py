"""An interior-point method for long chains of time steps that share a few variables and rows.

backend → screening → optimiser                           which problems are solved, and when to stop
presolve → standard_form → blocks → packing → border      once for each matrix
iteration → newton → kernels, frontal                     for each cost vector
"""
