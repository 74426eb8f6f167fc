"""The mathematics, for any number of axes: the grid, the blur, the data term and the energy."""
