"""The published method: windows, threshold, subspace and step operator."""
