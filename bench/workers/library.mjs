import { tree } from '../data.mjs';

export class Counter {
  count = 0;

  async add(step) {
    return (this.count += step);
  }
}

export const counter = new Counter();
export const add = (step) => counter.add(step);

const root = tree(10_000);

/** Calls `visitor` for each node, as a compiler does for a plugin. */
export function visit(visitor, node = root) {
  visitor(node);
  for (const child of [node.left, node.right, node.argument, node.callee, node.arguments?.[0]])
    if (child) visit(visitor, child);
}
