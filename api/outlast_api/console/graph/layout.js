// Lays a graph out in columns, from left to right. An edge that passes a column gets a slot of its own
// there, so that no edge crosses a node.

export const NODE = { width: 124, height: 44 };
export const END_RADIUS = 6;
const COLUMN_GAP = 72;
const ROW_GAP = 18;
const MARGIN = { x: 40, y: 22 };

/** Edges with the same two ends become one link. Each edge that ends the run gets its own end. */
function linked({ nodes, edges }) {
  const boxes = new Map(
    nodes.map((node) => [node.id, { node, height: NODE.height, column: 0, out: [], before: [] }]),
  );
  for (const { source, handle, target } of edges) {
    const from = boxes.get(source);
    const same = from.out.find((link) => link.target === target);
    if (same) {
      same.handles.push(handle);
      continue;
    }
    const to = boxes.get(target) ?? { end: true, height: 16, column: 0, out: [], before: [] };
    from.out.push({ from, to, target, handles: [handle], back: false, slots: [] });
  }
  return boxes;
}

/** Sorts the boxes topologically, and marks each link that closes a cycle as `back`. */
function sorted(start) {
  const [finished, entered, open] = [[], new Set([start]), new Set([start])];
  for (const stack = [[start, start.out.values()]]; stack.length;) {
    const [box, links] = stack.at(-1);
    const link = links.next().value;
    if (!link) {
      open.delete(box);
      finished.push(stack.pop()[0]);
    } else if (entered.has(link.to)) {
      link.back = open.has(link.to);
    } else {
      entered.add(link.to);
      open.add(link.to);
      stack.push([link.to, link.to.out.values()]);
    }
  }
  return finished.reverse();
}

function inColumns(boxes) {
  for (const link of boxes.flatMap(({ out }) => out).filter(({ back }) => !back)) {
    link.to.column = Math.max(link.to.column, link.from.column + 1);
  }
  const columns = [];
  const add = (slot) => (columns[slot.column] ??= []).push(slot);
  boxes.forEach(add);
  for (const box of boxes) {
    box.out.forEach((link, choice) => {
      const [first, last] = link.back ? [link.to.column, box.column] : [box.column + 1, link.to.column - 1];
      let previous = link.back ? link.to : box;
      for (let column = first; column <= last; column++) {
        const slot = { height: 0, column, under: link.back, before: [{ previous, choice }] };
        link.slots.push((previous = slot));
        add(slot);
      }
      if (link.back) link.slots.reverse();
      else link.to.before.push({ previous, choice });
    });
  }
  return columns;
}

/** Places each slot as near as possible to its predecessors. Back edges run underneath. */
function stack(column) {
  const mean = (slot, value) =>
    slot.before.reduce((sum, one) => sum + value(one), 0) / (slot.before.length || 1);
  for (const slot of column) {
    slot.wanted = mean(slot, ({ previous }) => previous.y ?? 0);
    slot.choice = mean(slot, ({ choice }) => choice);
  }
  column.sort((a, b) => !!a.under - !!b.under || a.wanted - b.wanted || a.choice - b.choice);
  let floor = -Infinity;
  for (const slot of column) {
    slot.y = Math.max(slot.wanted, floor + slot.height / 2);
    floor = slot.y + Math.max(slot.height / 2, 4) + ROW_GAP;
  }
  const upper = column.filter(({ under }) => !under);
  const sunk = upper.reduce((sum, { y, wanted }) => sum + y - wanted, 0) / upper.length;
  for (const slot of column) slot.y -= sunk;
}

/** Gives each box and each slot of a link its centre, `x` and `y`. */
export function layOut(graph) {
  const boxes = sorted(linked(graph).get(graph.start));
  const columns = inColumns(boxes);
  columns.forEach(stack);
  const slots = columns.flat();
  const top = slots.reduce((least, { y, height }) => Math.min(least, y - height / 2), 0);
  for (const slot of slots) {
    slot.x = MARGIN.x + slot.column * (NODE.width + COLUMN_GAP) + (slot.end ? END_RADIUS : NODE.width / 2);
    slot.y += MARGIN.y - top;
  }
  const furthest = (edge) => slots.reduce((most, slot) => Math.max(most, edge(slot)), 0);
  return {
    boxes,
    links: boxes.flatMap(({ out }) => out),
    width: furthest(({ x, end }) => x + (end ? END_RADIUS : NODE.width / 2)) + MARGIN.x,
    height: furthest(({ y, height }) => y + height / 2) + MARGIN.y,
  };
}
