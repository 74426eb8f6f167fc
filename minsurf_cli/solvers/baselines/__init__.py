"""The methods that the paper compares, in NumPy alone."""
