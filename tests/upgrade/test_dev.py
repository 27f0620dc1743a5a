"""A state folder that a release's `outlast dev` left, with runs on two frozen sources."""

from tests.support.dev import Dev

FLOWS = """
    import outlast

    @outlast.activity
    async def pack(what: str) -> str:
        return f"{what} in a box"

    @outlast.workflow
    async def checkout() -> str:
        await outlast.signal("go")
        return await pack("v1")
"""


def test_its_frozen_sources_finish_their_runs_and_take_a_hotfix(released, tmp_path):
    dev = Dev(tmp_path)
    dev.save("flows.py", FLOWS)
    try:
        dev.start(outlast=[released.outlast])
        dev.start_waiting("first", "fixed")
        first = dev.workflow()["current"]
        dev.edit("flows.py", "v1", "v2")
        dev.next_version(first)
        dev.start_waiting("second")
        dev.stop()

        dev.start()
        assert (dev.finish("first"), dev.finish("second")) == ("v1 in a box", "v2 in a box")
        dev.save("fix.py", FLOWS.replace("box", "crate"))
        dev.versions("hotfix", "checkout", first, tmp_path / "fix.py")
        dev.until(lambda: len(dev.workers(first)) <= 1)
        assert dev.finish("fixed") == "v1 in a crate"
        assert len(dev.workflow()["versions"]) <= 3
    finally:
        dev.stop()
