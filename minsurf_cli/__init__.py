"""Restore noisy, blurred images with the minimal-surface model."""

__version__ = "0.1.0"
