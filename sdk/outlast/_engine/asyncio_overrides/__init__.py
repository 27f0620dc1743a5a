"""The parts of asyncio that a workflow gets in a version that behaves alike in every Python release."""
