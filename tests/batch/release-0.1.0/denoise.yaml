# Denoise a folder:
#   minsurf restore photos -c configs/denoise.yaml -o clean
# These are the defaults, to copy and change. docs/settings.md has every key.
lambda: auto      # or a number: about 1.2 / noise; larger smooths less
sigma: auto       # the noise in grey levels of 0-255, if you know it
boundary: free    # the scene does not wrap round
