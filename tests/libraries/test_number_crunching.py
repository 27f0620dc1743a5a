async def test_numpy_pandas_and_process_pools_of_every_start_method(serve):
    worker = await serve("number-crunching")
    assert await worker.run("analyse") == [{"north": 1.5, "south": 2.0}, "LinAlgError"]
    results = await worker.run("pools", ["fork", "spawn", "forkserver"])
    assert results == [1285, 1285, 1285, "BrokenProcessPool", 9]
    assert "stopping" not in worker.output()
