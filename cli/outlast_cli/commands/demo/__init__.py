"""`outlast demo`: a scripted scenario on a throwaway local platform."""

import typer


def demo() -> None:
    """Deploy over waiting runs, kill a worker, and check that nothing was lost."""
    from outlast_cli.commands.demo.runner import run_demo

    if not run_demo():
        raise typer.Exit(1)
