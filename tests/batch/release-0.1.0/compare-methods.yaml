# The four methods on the same noisy images:
#   minsurf evaluate sample_images -c configs/compare-methods.yaml -o out/methods --history --report
# A list sweeps: each method gets its own rows and its own subfolder.
method: [pdm, pdm-paper, tmm, fpm]
sigma: 20
lambda: 0.06
alpha: 0.01
stop: accuracy    # all run to the same proven distance from the minimiser...
accuracy: 0.5
max_iter: 3000    # ...or say that they did not get there
backend: numpy    # only pdm is compiled, so this keeps the times comparable
cases:
  - {match: "c[ao][mi]*"}   # camera and coins; the others are skipped
