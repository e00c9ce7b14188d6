"""Noise spectroscopy: a qubit's coherence is exp(-χ), with χ = ∫ S(f) |Y(f)|² df."""
