# To repeat this run: minsurf evaluate -c run.yaml -o OUT
run_format: 1
command: evaluate
versions:
  minsurf: 0.1.0
  python: 3.11.7
  numpy: 2.4.6
  pillow: 13.0.0
  imagecodecs: 2026.3.6
  tifffile: 2026.3.3
inputs:
- /tmp/job/in
method: pdm
lambda:
- 0.08
- auto
alpha: auto
sigma: 15
blur: none
boundary: free
color: auto
mask: none
data_range: auto
stop: auto
accuracy: auto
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
history: false
report: false
