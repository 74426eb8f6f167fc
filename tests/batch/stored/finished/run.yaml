# To repeat this run: minsurf evaluate -c run.yaml -o OUT
run_format: 1
command: evaluate
versions:
  minsurf: 0.1.0
  python: 3.11.7
  numpy: 2.4.6
  scipy: 1.17.1
  pillow: 13.0.0
  imagecodecs: 2026.3.6
  tifffile: 2026.3.3
inputs:
- /data/in
method: pdm
lambda: auto
alpha: auto
sigma: 10
blur: none
boundary: free
color: auto
mask: none
data_range: auto
stop: auto
accuracy: 2
tol: 1.0e-05
max_iter: auto
dt: auto
seed: 0
stretch: false
ssim_range: 255
format: auto
dtype: auto
backend: auto
max_memory: auto
max_pixels: 4000000000
max_runs: 10000
history: true
report: false
cases:
- match:
  - '*step'
  lambda: 0.2
- lambda: 0.2
  blur: /data/psf.csv
