"""The entry point of the `outlast` command. It imports no library, since `outlast-slim` may have none."""

import sys

from outlast_cli.exit_codes import ExitCode


def main() -> None:
    try:
        from outlast_cli.main import main

        main()
    except ModuleNotFoundError as error:
        from outlast._model.release import how_to_install

        if (cure := how_to_install(error.name)) is None:
            raise
        print(f"error: this command needs {error.name}, which is not installed; {cure}", file=sys.stderr)
        sys.exit(ExitCode.USAGE)
