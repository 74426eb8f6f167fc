import pytest
from click.testing import CliRunner

from minsurf_cli.commands.group import cli


@pytest.fixture(scope="session")
def minsurf():
    """Runs the command in this process."""
    return lambda *arguments: CliRunner().invoke(
        cli, list(map(str, arguments)), catch_exceptions=False
    )
