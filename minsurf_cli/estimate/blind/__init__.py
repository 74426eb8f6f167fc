"""Finds the blur of an image from the image alone. docs/blind.md describes the method."""

from minsurf_cli.estimate.blind.estimate import PsfEstimate, estimate_psf

__all__ = ["PsfEstimate", "estimate_psf"]
