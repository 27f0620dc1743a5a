"""The Python node of report.yaml."""

from dataclasses import dataclass

import outlast


@dataclass
class Sale:
    item: str
    cents: int


@dataclass
class Summary:
    cents: int
    best: str | None


@outlast.activity
def summarize(sales: list[Sale]) -> Summary:
    best = max(sales, key=lambda sale: sale.cents, default=None)
    return Summary(sum(sale.cents for sale in sales), best.item if best else None)
