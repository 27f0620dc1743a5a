"""Claims runs, drives the engine and executes activities."""
