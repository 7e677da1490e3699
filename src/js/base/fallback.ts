/* The part of the addon that calls, references and ports need, in JS. */
import { type Native, Report, Status } from './addon';
import { CHANNEL_BYTES, FallbackChannel, now } from './fallback-channel';
import { collectGarbage, endJob, reportLoopHandles } from './internals';

const FRAME_BYTES = 128 * 1024;

export function createFallback(): Partial<Native> {
  const channels = new Map<number, FallbackChannel>();
  const tables = new Map<number, Map<number, WeakRef<object>>>();
  let lastHandle = 0;

  function open<T>(handles: Map<number, T>, value: T): number {
    handles.set(++lastHandle, value);
    return lastHandle;
  }
  const channel = (handle: number): FallbackChannel => channels.get(handle)!;
  /** A WeakRef that was made or read holds its target until the job ends. */
  function withTable<T>(handle: number, action: (table: Map<number, WeakRef<object>>) => T): T {
    const result = action(tables.get(handle)!);
    endJob();
    return result;
  }

  return {
    now,
    // Tests often replace `Math.random`, and node:crypto is slow to load.
    random: () => (Math.random() * 2 ** 32) ^ (now() * 1e6),
    canAllocate(size) {
      try {
        // Its pages are never touched, and V8 frees it before it lets a later allocation fail.
        return new ArrayBuffer(size).byteLength === size;
      } catch {
        return false;
      }
    },
    preferHugePages() {},
    isLoopEmpty: () => false,
    loopHandles: reportLoopHandles,
    collectGarbage,
    release(handle) {
      channels.get(handle)?.close();
      channels.delete(handle);
      tables.delete(handle);
    },

    weakOpen: () => open(tables, new Map()),
    weakSet: (handle, id, value) => void withTable(handle, (table) => table.set(id, new WeakRef(value as object))),
    weakGet: (handle, id) => withTable(handle, (table) => table.get(id)?.deref()),
    weakDelete: (handle, id) => void tables.get(handle)!.delete(id),
    weakSweep: (handle) =>
      withTable(handle, (table) => [...table.keys()].filter((id) => !table.get(id)!.deref() && table.delete(id))),

    CHANNEL_BYTES,
    FRAME_BYTES,
    channelAttach(memory, side, limit, thread, inbox) {
      const report = new Int32Array(inbox.buffer, FRAME_BYTES, Report.Words);
      return open(channels, new FallbackChannel(memory.buffer, side, limit, thread, report));
    },
    channelTake(handle, wait) {
      const end = channel(handle);
      end.report[Report.Status] = end.take(end.report[Report.Seen], wait);
    },
    channelSend: () => Status.Parcel,
    channelShelve: () => false,
    channelAnnounce: (handle, ticket, bell) => channel(handle).announce(ticket, bell),
    channelWaitForRoom: (handle, wait) => channel(handle).waitForRoom(wait),
    channelArm: (handle, seen) => channel(handle).arm(seen),
    channelPeer: (handle) => channel(handle).peer(),
    channelIsFinished: (handle, seen) => channel(handle).isFinished(seen),
    channelIsClosed: (handle) => channel(handle).isClosed(),
    channelClose: (handle) => channel(handle).close(),
  };
}
