"""From stored pixels to restored ones: scale, colour, λ, tiles, metrics."""
