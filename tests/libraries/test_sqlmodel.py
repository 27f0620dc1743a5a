async def test_a_row_passes_between_sessions_and_an_expired_one_is_refused_with_the_cure(serve, tmp_path):
    worker, url = await serve("rows"), f"sqlite:///{tmp_path / 'heroes.db'}"
    assert await worker.run("hire", url) == ["1 Anna datetime.date(1990, 1, 2) Decimal('1.50') 1"]
    refusal = await worker.run("hire_expired", url)
    assert refusal.startswith("CodecError: result") and "session.refresh" in refusal
    assert worker.output().count("inserting Bob") == 1
