"""The language that workflows and activities are written in. Each effect is journaled by the engine."""
