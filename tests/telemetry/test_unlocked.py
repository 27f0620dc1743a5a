from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics, generate_latest

from outlast_worker.telemetry.unlocked import UnlockedCounter, UnlockedHistogram


def test_unlocked_metrics_are_exported_as_prometheus_clients_own_are():
    disable_created_metrics()
    theirs, ours, bounds = CollectorRegistry(), CollectorRegistry(), (0.005, 1, 1800)
    histograms = (
        Histogram("time", "Help.", ["name"], buckets=bounds, registry=theirs),
        UnlockedHistogram(ours, "time", "Help.", ["name"], bounds),
    )
    for histogram in histograms:
        histogram.labels("unused")
        for value in (0, 0.005, 0.0051, 1, 1800, 1801):
            histogram.labels('a"b').observe(value)
    Counter("calls", "Help.", ["name"], registry=theirs).labels("a").inc(2)
    UnlockedCounter(ours, "calls", "Help.", ["name"]).labels("a").value += 2

    assert generate_latest(ours) == generate_latest(theirs)
