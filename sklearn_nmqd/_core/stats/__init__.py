"""The statistics that every fitter shares.

noise        error bars, the noise level, and noise that channels share
outliers     values to leave out, singly or in bursts
whiteness    whether a residual is noise
shots        the noise of counts
laplace      the posterior and the evidence, under normal priors
selection    whether a larger model earns its parameters
propagation  from the errors of parameters to those of results

`rss` is a weighted residual sum of squares, and `dof` its degrees of freedom. Time runs
along axis 0, and channels along the last axis.
"""
