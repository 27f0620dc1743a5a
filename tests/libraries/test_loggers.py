async def test_lines_are_written_once_and_with_their_own_attempts_context(serve, client, sql, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    worker = await serve("loggers", "--threads", 1)
    run = await client.start("remind")
    await worker.until(
        lambda: sql.fetchval("select count(*) from open_runs where worker is null and length > 0")
    )
    await run.signal("go")
    await run.result()

    expected = [
        ("began", ""),
        ("bound", "c"),
        ("bound", "d"),
        ("ended", ""),
        ("unbound", ""),
        ("unbound", ""),
    ]
    structured = [(line["event"], line.get("customer", "")) for line in worker.records() if "event" in line]
    assert sorted(structured) == expected
    assert sorted(line for line in worker.output().splitlines() if line.startswith("loguru")) == [
        f"loguru {event} { ({'customer': customer} if customer else {}) }" for event, customer in expected
    ]
