"""A bar chart as SVG, legible on a light page and on a dark one."""

from collections.abc import Collection, Mapping
from html import escape

_LABELS, _BARS, _ROW = 210, 400, 30


def draw(title: str, values: Mapping[str, float], highlighted: Collection[str]) -> str:
    parts = [f'<text x="0" y="16" font-weight="600">{escape(title)}</text>']
    for row, (label, value) in enumerate(sorted(values.items(), key=lambda item: -item[1]), 1):
        top, width = row * _ROW, value / max(values.values()) * _BARS
        colour = "#2f6fde" if label in highlighted else "#9aa4b2"
        parts += [
            f'<text x="{_LABELS - 10}" y="{top + 16}" text-anchor="end">{escape(label)}</text>',
            f'<rect x="{_LABELS}" y="{top}" width="{width:.0f}" height="22" rx="2" fill="{colour}"/>',
            f'<text x="{_LABELS + width + 8:.0f}" y="{top + 16}">{value:,.0f}</text>',
        ]
    size = f'width="{_LABELS + _BARS + 70}" height="{(len(values) + 1) * _ROW}"'
    style = 'font-family="system-ui, sans-serif" font-size="14" fill="#768191"'
    return "\n".join(
        [f'<svg xmlns="http://www.w3.org/2000/svg" role="img" {size} {style}>', *parts, "</svg>\n"]
    )
