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
lambda: 0.06
alpha: auto
sigma: 20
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
cases:
- {}
- match:
  - camera.png
  method:
  - pdm-paper
  - tmm
  - fpm
- match:
  - coins.png
  alpha:
  - 0
  - 4
  boundary: periodic
- match:
  - astronaut.png
  color:
  - coupled
  - separate
- match:
  - coins.png
  - astronaut.png
  lambda: 0.2
  sigma: 10
  blur: G(21,0.6)
- match:
  - coins.png
  lambda: 2
  sigma: 3
  blur: motion(9,30)
  boundary:
  - free
  - periodic
- match:
  - coins.png
  lambda: 0.5
  sigma: 3
- match:
  - coins.png
  lambda: 1
  sigma: 5
  blur: /tmp/job/psf.csv
