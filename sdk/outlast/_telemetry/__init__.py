"""The metrics and tracing code that the gateway, the worker and the operator share."""
