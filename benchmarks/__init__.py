"""Measurements of the package, through its public interface alone."""
