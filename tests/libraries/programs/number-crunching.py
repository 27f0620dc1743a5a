"""The name of this file cannot be imported, yet processes that are spawned must find its functions."""

import asyncio
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import outlast

ONCE = outlast.Retry(max_attempts=1)


def square(x: int) -> int:
    return x * x


@outlast.activity
def cube(x: int) -> int:
    return x**3


@outlast.activity(retry=ONCE)
def in_pool(method: str) -> int:
    with multiprocessing.get_context(method).Pool(1) as pool:
        return sum(pool.map(square, range(10))) + pool.apply(cube, (10,))


@outlast.activity(retry=ONCE)
async def in_executor(dies: bool) -> int:
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return await asyncio.get_running_loop().run_in_executor(pool, os._exit if dies else square, 3)


@outlast.workflow
async def pools(methods: list[str]) -> list[int | str]:
    results = [await in_pool(method) for method in methods]
    [died] = await asyncio.gather(in_executor(True), return_exceptions=True)
    return [*results, died.type, await in_executor(False)]


@outlast.activity(retry=ONCE)
def solve(matrix: list[list[float]]) -> list[float]:
    return np.linalg.solve(matrix, [2, 8]).tolist()


@outlast.activity
def totals(rows: list[tuple[str, float]]) -> dict[str, float]:
    return pd.DataFrame(rows, columns=["shop", "sales"]).groupby("shop")["sales"].sum().to_dict()


@outlast.workflow
async def analyse() -> tuple[dict[str, float], str]:
    x, y = await solve([[2, 0], [0, 4]])
    [singular] = await asyncio.gather(solve([[1, 1], [1, 1]]), return_exceptions=True)
    return await totals([("north", x), ("south", y), ("north", 0.5)]), singular.type
