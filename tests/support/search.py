from outlast_store.runs.search import by_status, estimates, newest


def scale_search_down(monkeypatch, factor, sampled_keys):
    """Makes a search treat few runs as it would treat `factor` times as many."""
    monkeypatch.setattr(estimates, "_SAMPLED_KEYS", sampled_keys)
    for module, name in [
        (newest, "_FIRST_TRIED"),
        (newest, "_FEW_ROWS"),
        (estimates, "_INDEX_ROWS"),
        (by_status, "_MOST_READ"),
    ]:
        monkeypatch.setattr(module, name, getattr(module, name) // factor)
