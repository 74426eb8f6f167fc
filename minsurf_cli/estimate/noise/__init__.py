"""The noise model, and its estimation from flat blocks."""
