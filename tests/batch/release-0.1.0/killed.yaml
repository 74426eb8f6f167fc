sigma: 15
lambda: [0.08, auto]
