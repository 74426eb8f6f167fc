# The project's guard on its own results. docs/ci.md says how to refresh results.csv.
# One baseline serves both back ends. Each case covers a path of its own, on few images.
sigma: 20
lambda: 0.06
cases:
  - {} # noise on every image: grey, and opponent colour
  - {match: camera.png, method: [pdm-paper, tmm, fpm]}
  - {match: coins.png, alpha: [0, 4], boundary: periodic}
  - {match: astronaut.png, color: [coupled, separate]}
  - {match: [camera.png, coffee.png], sigma: 10, lambda: 0.2, blur: "G(21,0.6)"}
  - {match: coins.png, sigma: 3, lambda: 2, blur: "motion(9,30)", boundary: [free, periodic]}
  - {match: [cell.png, coffee.png], lambda: auto}
  - {match: coins.png, sigma: 5, lambda: auto, blur: "disk(2)"}
