import { MAX_OBJECTS } from './format';
import { tooLarge } from './writer';

const FEW = 8;

/**
 * The objects of one message, in order. This is the largest cost of encoding, so it uses the cheapest
 * structure that will do: a short list, then a Set, and a Map only once some object has come twice.
 */
export class Seen {
  count = 0;
  hasRepeats = false;
  private readonly few: unknown[] = Array.from({ length: FEW });
  private set: Set<unknown> | undefined;
  private map: Map<unknown, number> | undefined;

  /** The position of an object that came before. A new one is added, and gives -1. */
  positionOf(object: object): number {
    const { count } = this;
    if (count < FEW) {
      for (let index = 0; index < count; index++) if (this.few[index] === object) return index;
      this.few[count] = object;
    } else if (this.map !== undefined) {
      const position = this.map.get(object);
      if (position !== undefined) return position;
      this.map.set(object, count);
    } else if ((this.set ??= new Set(this.few)).add(object).size === count) {
      return this.index().get(object)!;
    }
    if (++this.count > MAX_OBJECTS) throw tooLarge('one message holds at most 16 million objects');
    return -1;
  }

  private index(): Map<unknown, number> {
    const map = (this.map = new Map());
    for (const object of this.set!) map.set(object, map.size);
    this.set = undefined;
    return map;
  }

  clear(): void {
    for (let index = Math.min(this.count, FEW); index > 0;) this.few[--index] = undefined;
    this.count = 0;
    this.hasRepeats = false;
    this.set = this.map = undefined;
  }
}
