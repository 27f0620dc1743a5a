"""The determinism check. Unlike the hash, it may learn more with each release."""
