"""Decays and fringes as a physicist names them; their number and shapes are found.

`parts` splits the data where they have lines of their own, and `signal` weighs them.
`search` chooses among the lines that `candidates` proposes and `fit` refines.
`estimates` gives their values, with errors.
"""
