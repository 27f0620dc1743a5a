"""`outlast manifest`."""

import codecs
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from outlast_cli.commands.dev import DEFAULT_STATE_DIR
from outlast_cli.commands.inspection import Target, inspected
from outlast_cli.display import print_json
from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.options import AsJson
from outlast_operator.formatting import slug

if TYPE_CHECKING:
    from outlast._code.inspection import Inspection

# The CRD's own bounds. A test keeps them equal.
MOST_FILES = 200
MOST_CHARACTERS = 250_000
# A plain `kubectl apply` copies the whole resource, as JSON, into an annotation of at most 262,144 bytes.
MOST_JSON_BYTES = 250_000
_RESOURCE_NAME = re.compile(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?")


def _set_name(name: str | None) -> str | None:
    if name is not None and not _RESOURCE_NAME.fullmatch(name):
        raise typer.BadParameter(f"{name!r} cannot name a set: give up to 63 of a-z, 0-9 and hyphens")
    return name


SetName = Annotated[
    str | None,
    typer.Option(
        "--set",
        metavar="NAME",
        callback=_set_name,
        help="Write one WorkflowSet, whose workflows share workers.",
    ),
]


def manifest(
    target: Target,
    image: Annotated[
        str | None,
        typer.Option(help="An image that holds the code. Without it, the code goes in spec.files."),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The resource's name, which `POST /runs` takes.")] = None,
    workflow_set: SetName = None,
    namespace: Annotated[str | None, typer.Option(help="The resource's namespace.")] = None,
    include: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A text file to put in spec.files too. May be repeated."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print the Workflow resource of each workflow in TARGET, or one set, for `kubectl apply -f -`."""
    from outlast._code import locate
    from outlast._code.target import split_target

    if image is not None and (include or not image.strip()):
        raise CommandError("--image takes an image's name, and cannot go with --include", ExitCode.USAGE)
    if workflow_set is not None and (name is not None or split_target(target)[1]):
        message = "--set takes all the workflows of a module or a package: leave out :function and --name"
        raise CommandError(message, ExitCode.USAGE)
    inspections = inspected(target, as_json=False, only_one=False)
    if errors := [str(finding) for inspection in inspections for finding in inspection.errors]:
        raise CommandError("\n".join(["the cluster would refuse this code:", *dict.fromkeys(errors)]))
    location = locate(target)
    source = {"image": image} if image else {"files": _files(target, include or ())}
    if workflow_set is not None:
        entrypoints = {workflow_set: location.relative}
    else:
        entrypoints = {
            one: replace(location, function=split_target(inspection.entrypoint)[1]).relative
            for one, inspection in zip(_names(inspections, name), inspections, strict=True)
        }
    resources = [
        {
            "apiVersion": "outlast.dev/v1alpha1",
            "kind": "Workflow" if workflow_set is None else "WorkflowSet",
            "metadata": {"name": one, **({"namespace": namespace} if namespace else {})},
            "spec": {"entrypoint": entrypoint, **source},
        }
        for one, entrypoint in entrypoints.items()
    ]
    if as_json:
        print_json({"apiVersion": "v1", "kind": "List", "items": resources})
    else:
        typer.echo(_yaml(resources), nl=False)


def _names(inspections: Sequence["Inspection"], given: str | None) -> list[str]:
    if given is not None and len(inspections) > 1:
        raise CommandError("--name is for one workflow; choose it with TARGET:function", ExitCode.USAGE)
    names = []
    for inspection in inspections:
        name = slug(inspection.workflow) if given is None else given
        if not _RESOURCE_NAME.fullmatch(name) or name in names:
            raise CommandError(
                f"{name!r} cannot name this resource; give --name of up to 63 lower-case letters, digits and "
                "hyphens, different for each workflow",
                ExitCode.USAGE,
            )
        if name != inspection.workflow:
            typer.echo(
                f"warning: {inspection.workflow} is deployed as {name}. For clients to start it by its "
                f'function, declare it with @outlast.workflow(name="{name}").',
                err=True,
            )
        names.append(name)
    return names


def _files(target: str, included: Sequence[Path]) -> dict[str, str]:
    """The project's Python files except tests, plus `included`. Any other file might hold a secret."""
    from outlast._code import locate
    from outlast_cli.local.project import scan_project

    project = scan_project(target, DEFAULT_STATE_DIR.resolve())
    chosen = {name: file for name, file in project.code.items() if _is_needed(name, file)}
    for file in (locate(target).file, *(one.parent.resolve() / one.name for one in included)):
        root = next(
            (root for root in (project.root, project.root.resolve()) if file.is_relative_to(root)), None
        )
        if root is None:
            raise CommandError(f"{file} is outside the project, {project.root}", ExitCode.USAGE)
        chosen[file.relative_to(root)] = file
    if len(chosen) > MOST_FILES or sum(map(len, (files := _texts(chosen)).values())) > MOST_CHARACTERS:
        raise CommandError(
            f"the {len(chosen):,} files of {project.root} are over the limit of spec.files, "
            f"{MOST_FILES} files and {MOST_CHARACTERS:,} characters; build an image, and give --image"
        )
    if (size := json_bytes(files)) > MOST_JSON_BYTES:
        typer.echo(
            f"warning: the files are {size:,} bytes as JSON, and a plain `kubectl apply` takes "
            f"{MOST_JSON_BYTES:,}. Use `kubectl apply --server-side`, or build an image and give --image.",
            err=True,
        )
    return files


def json_bytes(files: dict[str, str]) -> int:
    """Their size as kubectl writes them. Go's encoder spells five more characters with six bytes each."""
    text = json.dumps(files, ensure_ascii=False, separators=(",", ":"))
    return len(re.sub("[<>&\u2028\u2029]", "uuuuuu", text).encode())


def _is_needed(name: Path, file: Path) -> bool:
    if name.name == "pyproject.toml":
        return re.search(rb"\btool\.outlast\b", file.read_bytes()) is not None
    is_test = name.match("test_*.py") or name.name == "conftest.py" or "tests" in name.parts
    return name.suffix == ".py" and not is_test


def _texts(files: dict[Path, Path]) -> dict[str, str]:
    import tokenize

    texts = {}
    for name, file in sorted(files.items()):
        try:
            with tokenize.open(file) if file.suffix == ".py" else file.open(encoding="utf-8-sig") as opened:
                text = texts[name.as_posix()] = opened.read()
        except OSError as error:
            raise CommandError(f"cannot read {name}: {error.strerror}", ExitCode.USAGE) from None
        except (UnicodeError, SyntaxError):
            text = None
        # The cluster stores text as UTF-8, which a coding line that names something else would misread.
        if text is None or not (text.isascii() or codecs.lookup(opened.encoding).name.startswith("utf-8")):
            raise CommandError(
                f"{name} is not UTF-8 text; save it as that, or build an image and give --image"
            )
    return texts


def _yaml(resources: Sequence[dict[str, Any]]) -> str:
    import yaml

    class Dumper(yaml.SafeDumper):
        pass

    def write_text(dumper: Dumper, text: str) -> yaml.ScalarNode:
        # Kubernetes reads a bare y or n as a boolean, and 1e3 or 0o7 as a number, where PyYAML sees text.
        bare = re.fullmatch(r"[A-Za-z_].+", text)
        return dumper.represent_scalar(
            "tag:yaml.org,2002:str", text, "|" if "\n" in text else None if bare else '"'
        )

    Dumper.add_representer(str, write_text)
    return yaml.dump_all(resources, Dumper=Dumper, sort_keys=False, allow_unicode=True, width=1000)
