import re
from datetime import date
from pathlib import Path

import pytest

from outlast._code import LoadError, inspect_workflow
from outlast._targets import load_target
from tests.support.cases import cases_in
from tests.support.projects import files_of, inspected, write

HERE = Path(__file__).parent
CALLS_A_LIBRARY = "import httpcore\n@outlast.workflow\nasync def flow(): httpcore.request('GET', 'a')"


@pytest.mark.parametrize("project", cases_in(HERE / "check_finds.txt", awaiting=True))
def test_each_fault_is_found_on_its_line(project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    marked = [
        (file, number, *mark.groups())
        for file, content in files_of(project).items()
        for number, line in enumerate(content.splitlines(), start=1)
        if (mark := re.search(r"# (error|warning) ([\w-]+)$", line))
    ]
    assert marked
    findings = inspected(tmp_path, project).findings
    assert sorted((f.file, f.line, f.severity, f.kind) for f in findings) == sorted(marked)


@pytest.mark.parametrize("project", cases_in(HERE / "check_passes.txt", awaiting=True))
def test_ordinary_code_has_no_finding(project, tmp_path):
    assert [str(finding) for finding in inspected(tmp_path, project).findings] == []


def test_a_finding_gives_its_place_the_shortest_path_and_the_replacement(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    project = """
        from pricing import Cart, detour
        @outlast.workflow
        async def flow(): return detour(), Cart().total()
        --- pricing.py
        from datetime import datetime
        def detour(): return further()
        def further(): return furthest()
        def furthest(): return rate()
        def rate(): return datetime.now()
        class Cart:
            def total(self): return rate()
    """
    [finding] = inspected(tmp_path, project).findings
    assert str(finding) == (
        "pricing.py:5: error: datetime.datetime.now reads the clock [clock]\n"
        "    path: flow -> Cart.total -> rate\n"
        "    instead: outlast.now() or outlast.today()"
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_are_read_from_a_folder_above_however_they_were_saved(encoding, tmp_path):
    assert len(inspected(tmp_path / "src", CALLS_A_LIBRARY).findings) == 1
    text = '[tool.outlast]\r\ntrusted_modules = ["httpcore"]\r\n'
    (tmp_path / "pyproject.toml").write_bytes(text.encode(encoding))
    assert inspected(tmp_path / "src", CALLS_A_LIBRARY).findings == ()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[tool.outlast]\ntrusted = []", "has no setting 'trusted'; it has trusted_modules and third_party"),
        ('[tool.outlast]\ntrusted_modules = "yaml"', "trusted_modules must be a list of module names"),
        ("[tool.outlast]\nthird_party = true", "third_party: Input should be 'warning', 'error' or 'ignore'"),
        ("[tool]\noutlast = 1", "tool.outlast must be a table"),
        ("[tool.outlast", "at end of document"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(text, cause, tmp_path):
    (tmp_path / "pyproject.toml").write_text(text)
    with pytest.raises(LoadError, match=f"pyproject.toml: .*{re.escape(cause)}") as refusal:
        inspected(tmp_path, CALLS_A_LIBRARY)
    assert refusal.value.failure.kind == "settings"


def test_new_kinds_of_finding_are_errors_only_under_strict(tmp_path):
    project = """
        import httpcore, os
        LIMIT = os.environ.get("LIMIT")
        @outlast.workflow
        async def flow():
            outlast.sleep("1m")
            await outlast.sleep("soon")
            httpcore.request("GET", "a")
            print(1)
            return LIMIT
    """
    lenient = inspected(tmp_path / "a", project)
    strict = inspected(
        tmp_path / "b", project + "    --- pyproject.toml\n        [tool.outlast]\n        strict = true"
    )
    assert (len(lenient.findings), lenient.errors) == (5, ())
    assert {finding.kind for finding in strict.errors} == {"await", "duration", "environment"}
    assert strict.hash == lenient.hash


def test_a_forgotten_wait_names_the_signal_and_the_lines(tmp_path):
    project = """
        import asyncio
        @outlast.workflow
        async def flow():
            while True:
                await asyncio.wait([asyncio.create_task(outlast.signal("stop"))], timeout=2)
    """
    [finding] = inspected(tmp_path, project).findings
    assert finding.message.startswith("the wait for signal 'stop' on line 6 is still open")
    assert "the loop on line 5" in finding.message


def test_six_cron_fields_are_shown_with_their_next_three_times(tmp_path):
    project = """
        NEW_YEAR = outlast.Schedule(name="new-year", cron="30 9 8 " + "1 1 *", timezone="Asia/Tokyo")
        @outlast.workflow(schedules=[NEW_YEAR])
        async def flow(): ...
    """
    [finding] = inspected(tmp_path, project).findings
    years = [int(year) for year in re.findall(r"(\d{4})-01-01 08:09:30", finding.message)]
    assert years == [years[0], years[0] + 1, years[0] + 2] and years[0] >= date.today().year
    assert (finding.severity, finding.line) == ("warning", 3)


async def test_what_the_check_allows_of_anyio_works_in_a_workflow(tmp_path, simulation):
    project = """
        import anyio, anyio.lowlevel
        from anyio import move_on_after, sleep
        @outlast.workflow
        async def flow() -> list[int]:
            send, receive = anyio.create_memory_object_stream(1)
            event, began = anyio.Event(), anyio.current_time()
            async def produce():
                async with send, anyio.Lock(), anyio.Semaphore(1), anyio.CapacityLimiter(1):
                    async with anyio.Condition():
                        await event.wait()
                    await send.send(1)
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(produce)
                tasks.start_soon(sleep, 1)
                with move_on_after(5), anyio.fail_after(9), anyio.CancelScope():
                    assert anyio.current_effective_deadline() > began
                    await anyio.sleep_forever()
                await anyio.sleep_until(began + 7)
                await anyio.lowlevel.checkpoint()
                assert anyio.get_cancelled_exc_class()
                event.set()
                return [*[item async for item in receive], round(anyio.current_time() - began)]
    """
    [flow] = load_target(str(write(tmp_path, project) / "flows.py"))
    assert inspect_workflow(flow).inspection.findings == ()
    assert await simulation.run(flow) == [1, 7]
