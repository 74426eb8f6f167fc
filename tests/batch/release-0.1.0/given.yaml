# Every weight is given, so no later release may change these results.
sigma: 20
lambda: 0.06
cases:
  - {}
  - {match: camera.png, method: [pdm-paper, tmm, fpm]}
  - {match: coins.png, alpha: [0, 4], boundary: periodic}
  - {match: astronaut.png, color: [coupled, separate]}
  - {match: [coins.png, astronaut.png], sigma: 10, lambda: 0.2, blur: "G(21,0.6)"}
  - {match: coins.png, sigma: 3, lambda: 2, blur: "motion(9,30)", boundary: [free, periodic]}
  - {match: coins.png, sigma: 3, lambda: 0.5}
  - {match: coins.png, sigma: 5, lambda: 1, blur: psf.csv}
