sigma: [10, 25]
