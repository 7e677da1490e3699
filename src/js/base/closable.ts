/** Gives a class with `close()` its `Symbol.dispose`, for `using`. */
export abstract class Closable {
  abstract close(): unknown;

  /** Calls `close()`, and blocks if that does. */
  [Symbol.dispose](): void {
    this.close();
  }
}
