"""`outlast init`."""

import json
import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from outlast_cli.commands.manifest import SetName
from outlast_cli.exit_codes import CommandError, ExitCode

_STARTER = Path(__file__).with_name("starter")
_NO_SOURCE = 'Add "outlast @ git+URL", with the URL of its repository. Outlast is in no package registry.'


def init(
    folder: Annotated[Path, typer.Argument(file_okay=False, help="Where to write it.")] = Path(),
    workflow_set: SetName = None,
) -> None:
    """Write a starter project: a workflow, its test, a Dockerfile and a manifest. Overwrites nothing."""
    from outlast._model.release import installed_release
    from outlast_cli.commands.own_source import own_requirement

    # The templates' names keep tools from taking them for this project's own files.
    templates = {file.stem.replace("dot-", "."): file for file in sorted(_STARTER.glob("*.template"))}
    if workflow_set is not None:
        templates["workflow.yaml"] = _STARTER / "set" / "workflow.yaml.template"
    if taken := [name for name in templates if os.path.lexists(folder / name)]:
        raise CommandError(
            f"{folder} already has {', '.join(taken)}; name a new folder, as in `outlast init shop`",
            ExitCode.CONFLICT,
        )
    requirement = own_requirement()
    dependency = f"{json.dumps(requirement, ensure_ascii=False)}," if requirement else f"# {_NO_SOURCE}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, template in templates.items():
            with (folder / name).open("x", encoding="utf-8") as file:
                text = template.read_text("utf-8").replace("{{release}}", installed_release())
                text = text.replace("{{set_option}}", f" --set {workflow_set}" if workflow_set else "")
                file.write(text.replace("{{set}}", workflow_set or "").replace("{{dependency}}", dependency))
    except OSError as error:
        raise CommandError(f"cannot write {error.filename}: {error.strerror}") from None
    if requirement is None:
        typer.echo(
            f"warning: this installation does not record its source. In pyproject.toml: {_NO_SOURCE}",
            err=True,
        )
    enter = "" if folder == Path() else f"  cd {shlex.quote(str(folder))}\n"
    typer.echo(
        f"Wrote {', '.join(templates)}.\n\nNext:\n{enter}  outlast dev flows.py\n\nREADME.md has the rest."
    )
