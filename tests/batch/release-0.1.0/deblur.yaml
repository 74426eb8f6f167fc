# Undo a known blur:
#   minsurf restore photos -c configs/deblur.yaml -o sharp
# Name the blur that the images already have. A wrong one gives ringing.
blur: G(9,1.0)    # or disk(3), motion(9,30), or a PSF file beside this config: psf.png
boundary: free    # the scene outside the frame is solved for, so the edges do not ring
lambda: auto
