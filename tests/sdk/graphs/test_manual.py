import re
from pathlib import Path

PAGE = (Path(__file__).parents[3] / "docs" / "graphs.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


async def test_the_manuals_test_passes_on_its_graph(graph, simulation):
    assert await simulation.run(graph(blocks("yaml")[0], "expense.yaml"), {"who": "ada", "cents": 1}) is True
    defined = {}
    exec(blocks("python")[0], defined)
    await defined["test_a_large_expense_needs_approval"](simulation)
