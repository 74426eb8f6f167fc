"""The regression check: new results against a baseline."""
