async def test_arrays_and_tables_arrive_or_are_refused_after_one_call(serve):
    worker = await serve("embeddings")
    assert await worker.run("index", "float64") == "0.75 (3, 1)"
    assert (await worker.run("index", "float32")).startswith("result.vector: ")
    assert worker.output().count("embedding as") == 2
