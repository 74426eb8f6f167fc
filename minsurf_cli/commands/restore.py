"""minsurf restore."""

from minsurf_cli.commands.batch import batch_command

restore = batch_command(
    "restore",
    """Restore noisy or blurred images.

    Each INPUT is a file, a folder (searched recursively) or a quoted glob. --sigma and --blur
    describe what the images already suffer from.

    \b
    Examples:
      minsurf restore photos/ -o clean/
      minsurf restore shaken.png -o sharp.png --blur "motion(9,30)"
      minsurf restore "scans/**/*.tif" -o clean/ -c denoise.yaml --resume
      minsurf restore noisy/ -o clean/ --reference originals/ --report
    """,
)
