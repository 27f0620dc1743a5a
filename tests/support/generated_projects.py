"""Random projects whose workflow gets numbers in many ways, and random edits to them.

The edits know nothing of how a project was put together: they change any constant, operator, name or
statement in any file.
"""

import ast
import random
import re
from pathlib import Path

_, *_SECTIONS = re.split(
    r"^=== (.+)\n", Path(__file__).with_name("generated_parts.txt").read_text(), flags=re.M
)
PARTS = list(zip(_SECTIONS[1::2], _SECTIONS[::2], strict=True))
FROM_A_FILE = "import pathlib\nN = int(pathlib.Path(__file__).with_name('number.txt').read_text())"
FLOWS = """\
import outlast
{imports}
@outlast.activity
async def report(n: int) -> int:
    return 1
@outlast.workflow
async def flow() -> int:
    first = await report({first})
    return first + await report({second})
"""
_OPERATORS = (ast.Add, ast.Sub, ast.Mult)


def generate(rng: random.Random) -> dict[str, str]:
    """The files of a project. About one in eight reads a data file."""
    files = {}

    def digits(text):
        return re.sub("#", lambda _: str(rng.randint(1, 9)), text)

    def number(depth, imports):
        if depth and rng.random() < 0.3 + depth / 4:
            return digits("#")
        name = f"part{len(files)}"
        files[f"{name}.py"], needed = "", []
        source, read = rng.choice(PARTS)
        if rng.random() < 0.03:
            source, read, files["number.txt"] = FROM_A_FILE, "{m}.N", digits("#")
        source = re.sub(r"\b[AB]\b", lambda _: number(depth + 1, needed), digits(source))
        files[f"{name}.py"] = "\n".join([*needed, source, ""])
        attributes = sorted(set(re.findall(r"\{m\}\.(\w+)", read)))
        if rng.random() < 0.5:
            imports.append(f"import {name}")
            return digits(read).replace("{m}", name)
        imports += [f"from {name} import {each} as {name}_{each}" for each in attributes]
        return digits(read).replace("{m}.", f"{name}_")

    imports = []
    first, second = number(0, imports), number(0, imports)
    return {"flows.py": FLOWS.format(imports="\n".join(imports), first=first, second=second), **files}


def edit(files: dict[str, str], rng: random.Random) -> dict[str, str]:
    """The project with one random edit, outside the activity's body. It may no longer import or run."""
    name = rng.choice(sorted(files))
    if not name.endswith(".py"):
        return files | {name: str(int(files[name]) + 1)}
    tree = ast.parse(files[name])
    body = {
        node for each in ast.walk(tree) if getattr(each, "name", "") == "report" for node in ast.walk(each)
    }
    nodes = [node for node in ast.walk(tree) if node not in body]
    while not _mutate(rng.choice(nodes), nodes, rng):
        pass
    return files | {name: ast.unparse(tree)}


def _mutate(node, nodes, rng):
    match node:
        case ast.Constant(value=int()):
            node.value += rng.randint(1, 3)
        case ast.Constant(value=str(text)) if re.search(r"\d", text):
            node.value = re.sub(r"\d", lambda digit: str(int(digit[0]) % 9 + 1), text, count=1)
        case ast.BinOp() | ast.AugAssign():
            node.op = rng.choice([each for each in _OPERATORS if each is not type(node.op)])()
        case ast.Name(ctx=ast.Load()):
            node.id = rng.choice([each.id for each in nodes if isinstance(each, ast.Name)])
        case ast.Attribute():
            node.attr = rng.choice([each.attr for each in nodes if isinstance(each, ast.Attribute)])
        case ast.arguments(args=[_, _, *_]):
            node.args.reverse()
        case ast.FunctionDef(decorator_list=[_, *_]) if rng.random() < 0.5:
            node.decorator_list.pop(0)
        case (
            ast.Module(body=[_, _, *_] as block)
            | ast.ClassDef(body=[_, _, *_] as block)
            | ast.FunctionDef(body=[_, _, *_] as block)
        ):
            statement = block.pop(rng.randrange(len(block)))
            if rng.random() < 0.5:
                block.insert(rng.randrange(len(block) + 1), statement)
        case _:
            return False
    return True
