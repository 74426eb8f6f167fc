"""The methods, their shared loop and the compiled kernels."""
