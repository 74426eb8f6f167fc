"""Differences, blur, the energy and its dual."""
