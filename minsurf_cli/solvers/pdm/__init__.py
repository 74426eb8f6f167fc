"""The primal-dual method: a local scheme, a spectral one, and their step sizes."""
