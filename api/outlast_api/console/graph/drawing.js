// Draws a graph workflow, and on it the path that one run has taken.

import { h, svg } from "../view/dom.js";
import { tone } from "../view/status.js";
import { END_RADIUS, layOut, NODE } from "./layout.js";

const HALF = NODE.width / 2;
const TURN = 30;
const SMALLEST_SCALE = 0.75;

const clipped = (text, length) =>
  [...text].length > length ? `${[...text].slice(0, length - 1).join("")}…` : text;
const entry = (box) => ({ x: box.x - (box.end ? END_RADIUS : HALF), y: box.y });

/** The link's path, and where its label goes. */
function course({ from, to, slots, back }) {
  const way = back ? -1 : 1;
  let at = { x: from.x + HALF, y: from.y };
  let path = `M${at.x} ${at.y}`;
  function curve(next, leaving, arriving) {
    const pull = leaving === arriving ? Math.abs(next.x - at.x) / 2 : TURN;
    path += `C${at.x + leaving * pull} ${at.y} ${next.x - arriving * pull} ${next.y} ${next.x} ${next.y}`;
    at = next;
  }
  const label = slots[0] ?? { x: (at.x + entry(to).x) / 2 - 2, y: (at.y + to.y) / 2 };
  slots.forEach(({ x, y }, index) => {
    curve({ x: x - way * HALF, y }, index ? way : 1, way);
    at = { x: x + way * HALF, y };
    path += `H${at.x}`;
  });
  curve(entry(to), way, 1);
  return { path, label };
}

const arrow = ({ x, y }) => svg("path.arrow", { d: `M${x} ${y}l-7 -3.5v7z` });

function drawLink(link, taken) {
  const { path, label } = course(link);
  const handles = link.handles.join(", ");
  const worthNaming = link.from.out.length > 1 || link.handles.length > 1;
  return svg(
    "g.link",
    { "data-taken": taken },
    svg("title", `${link.from.node.id}: ${handles}`),
    svg("path", { d: path }),
    link.to.end ? svg("circle", { cx: link.to.x, cy: link.to.y, r: END_RADIUS }) : arrow(entry(link.to)),
    worthNaming &&
      svg("text", { x: label.x, y: label.y + 3.5 }, clipped(handles, link.slots.length ? 20 : 11)),
  );
}

function drawNode({ node, x, y }, visits, status) {
  const [left, top] = [x - HALF, y - NODE.height / 2];
  return svg(
    "g.node",
    {
      "data-node": node.id,
      "data-tone": status ? tone(status) : visits > 0 && "good",
      "aria-current": status && "step",
    },
    svg("title", [node.id, node.description].filter(Boolean).join(": ")),
    svg("rect", { x: left, y: top, ...NODE, rx: 7 }),
    svg("text", { x: left + 11, y: top + 19 }, clipped(node.id, 15)),
    svg(
      "text.kind",
      { x: left + 11, y: top + 34 },
      node.type,
      status ? ` · ${status}` : visits > 1 && ` · ${visits} times`,
    ),
  );
}

/** `trail` is a `Trail`, and `status` that of its run. Without them, the graph alone is drawn. */
export function drawGraph(graphText, trail, status) {
  const { boxes, links, width, height } = layOut(JSON.parse(graphText));
  const taken = ({ from, handles }) => handles.some((handle) => trail?.took(from.node.id, handle));
  const start = entry(boxes[0]);
  const picture = svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${height}`,
      role: "img",
      "aria-label": trail?.node ? `The graph, at node ${trail.node}` : "The graph",
      style: { maxWidth: `${width}px`, minWidth: `${width * SMALLEST_SCALE}px` },
    },
    svg(
      "g.link",
      { "data-taken": !!trail },
      svg("path", { d: `M${start.x - 24} ${start.y}h24` }),
      arrow(start),
    ),
    // The path taken is drawn last, so that it lies on top where links meet.
    links.toSorted((a, b) => !!taken(a) - !!taken(b)).map((link) => drawLink(link, taken(link))),
    boxes
      .filter(({ node }) => node)
      .map((box) => drawNode(box, trail?.visits(box.node.id), trail?.node === box.node.id && status)),
  );
  return h("div.graph", { tabindex: 0, role: "group", "aria-label": "Scrollable drawing" }, picture);
}

/** Scrolls the drawing inside `container`, and not the page, until its current node is in the middle. */
export function revealCurrentNode(container) {
  const [frame, node] = [".graph", ".node[aria-current]"].map((part) => container.querySelector(part));
  if (!node) return;
  const [outer, inner] = [frame.getBoundingClientRect(), node.getBoundingClientRect()];
  const offset = (low, high) => (inner[low] + inner[high] - outer[low] - outer[high]) / 2;
  frame.scrollBy(offset("left", "right"), offset("top", "bottom"));
}
