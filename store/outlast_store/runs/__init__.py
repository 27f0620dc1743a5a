"""What callers do with runs: start, signal, read, list, steer and wait."""
