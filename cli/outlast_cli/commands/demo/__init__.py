"""`outlast demo`: the whole story on a throwaway local platform."""

import typer


def demo() -> None:
    """Deploy over waiting runs, kill a worker, and check that nothing was lost."""
    from outlast_cli.commands.demo.stage import perform

    if not perform():
        raise typer.Exit(1)
