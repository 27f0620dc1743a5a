"""Commands as the docs give them."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def code_block(page, beginning):
    """The one code block of that page that has this beginning."""
    blocks = re.findall(r"```\w+\s+(.*?)\s*```", (DOCS / page).read_text(), re.DOTALL)
    (block,) = [block for block in blocks if block.startswith(beginning)]
    return block
