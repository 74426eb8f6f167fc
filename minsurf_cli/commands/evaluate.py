"""minsurf evaluate."""

from minsurf_cli.commands.batch import batch_command

evaluate = batch_command(
    "evaluate",
    """Degrade clean images, restore them, and score the result.

    Each INPUT is a file, a folder (searched recursively) or a quoted glob. --blur, --sigma,
    --photons and --impulses say what to do to the images. Every run sees the same noise.

    \b
    Examples:
      minsurf evaluate originals/ -o trial/ --sigma 20
      minsurf evaluate originals/ -o trial/ --sigma 10 --blur "G(21,0.6)"
      minsurf evaluate originals/ -o trial/ --sigma 20 --lambda 0.06 \\
          --method pdm --method fpm --history --report
    """,
)
