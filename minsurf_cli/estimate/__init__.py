"""What is measured from the degraded image itself: its scale, its noise and the weight λ."""
