"""minsurf restore."""

from minsurf_cli.commands.batch import batch_command

restore = batch_command(
    "restore",
    """Restore noisy or blurred images.

    Each INPUT is a file, a folder (searched recursively) or a quoted glob. The noise is measured
    for you. --blur names a blur that the images already have. To compare settings on a crop first,
    use minsurf preview.

    \b
    Examples:
      minsurf restore photos/ -o clean/
      minsurf restore photo.jpg -o clean.png --best
      minsurf restore shaken.png -o sharp.png --blur auto
      minsurf restore stack.tif -o clean.tif --volume --noise poisson
      minsurf restore "scans/**/*.tif" -o clean/ -c denoise.yaml --resume
    """,
)
