"""A Lindblad equation on a system and its environment: propagation and fitting.

The system has d levels and the environment e. A joint state is N = (d e)**2 real
coordinates, which reshape to (d**2, e**2). The unit of time is the latest time in the
training data, so that nothing here depends on the user's unit.

family, model, equation   which parameters there are, and the operators that they give
schedule ... response     from experiments to values and their exact derivatives
readings, refinement      the likelihood, and the fit from one start
search, identification    the free fit's search, and that of an equation
prediction, control       error bars, and pulses that make a gate
"""
