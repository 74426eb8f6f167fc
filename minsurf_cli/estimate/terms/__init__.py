"""What the data terms need to know: photon noise, impulses, the floor and the saturation level."""
