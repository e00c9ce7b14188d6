"""A Lindblad equation on a system and its environment: propagation and fitting.

The system has d levels and the environment e. A joint state is N = (d e)**2 real
coordinates, which reshape to (d**2, e**2). The unit of time is the latest time in the
training data, so that nothing here depends on the user's unit.
"""
