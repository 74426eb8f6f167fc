# Blur the sample images, add noise, restore them and score the result:
#   minsurf evaluate sample_images -c configs/demo.yaml -o out/demo --report
sigma: 10         # the noise to add, in grey levels of 0-255
blur: G(9,1.0)    # a 9×9 Gaussian, one pixel wide
lambda: auto      # chosen for each image, without a look at the clean one
