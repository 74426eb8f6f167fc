"""Simulated degradation, and scores against a clean image."""
