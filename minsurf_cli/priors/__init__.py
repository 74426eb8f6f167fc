"""The patch prior: a non-local filter that keeps the texture which the surface flattens."""
