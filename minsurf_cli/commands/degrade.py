"""minsurf degrade."""

from minsurf_cli.commands.batch import batch_command

degrade = batch_command(
    "degrade",
    """Write the degraded images that evaluate would restore.

    Each INPUT is a file, a folder (searched recursively) or a quoted glob. An integer file is
    rounded and clipped; --dtype float32 keeps the values exact. Masked pixels are blanked.

    \b
    Examples:
      minsurf degrade originals/ -o noisy/ --sigma 20
      minsurf degrade originals/ -o exact/ --sigma 5 --blur "disk(3)" \\
          --dtype float32
    """,
)
