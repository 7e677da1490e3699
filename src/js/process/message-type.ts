/** The type of a frame in libsyncrpc's protocol. */
export enum MessageType {
  /** To the child: a method and its argument. */
  Request = 1,
  /** To the child: a callback and its result. */
  CallResponse = 2,
  /** To the child: a callback and its error text. */
  CallError = 3,
  /** To the parent: a method and its result. */
  Response = 4,
  /** To the parent: a method and its error text. */
  Error = 5,
  /** To the parent: a callback and its argument. */
  Call = 6,
}
