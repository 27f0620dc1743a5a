// The path that a run has taken through its graph, read from the states that it published.

export class Trail {
  /** Where the run is, or null once it has left the graph. */
  node = null;
  #handles = new Map();
  #visits = new Map();

  /** Any workflow may publish any state, so a state that is not a graph's is ignored. */
  add(stateText = "") {
    if (!/^\{\s*"graph":\s*1\s*,/.test(stateText)) return;
    const { node, previous } = JSON.parse(stateText);
    this.node = node;
    if (!previous) return;
    this.#visits.set(previous.node, this.visits(previous.node) + 1);
    this.#handles.set(previous.node, (this.#handles.get(previous.node) ?? new Set()).add(previous.handle));
  }

  visits(node) {
    return this.#visits.get(node) ?? 0;
  }

  took(node, handle) {
    return this.#handles.get(node)?.has(handle) ?? false;
  }
}
