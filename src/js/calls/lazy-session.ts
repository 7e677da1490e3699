import { isEngineLoaded, loadEngine } from '../base/parts';
import type { Launch } from '../remote/launch';
import { startThread } from '../remote/start-thread';
import type { Path } from '../transport/protocol';
import type { Session } from './session';

/** A session that is made at its first request, because its code is not in the core. */
export class LazySession {
  private session: Session | undefined;
  private readonly paths: Path[] = [];

  constructor(
    private readonly launch: Launch,
    private readonly timeoutPrefix = '',
  ) {}

  /** Gives a path a short name, to call it by. */
  name(path: Path): number {
    return this.paths.push(path) - 1;
  }

  open(): Session {
    return (this.session ??= this.create());
  }

  terminate(): void {
    this.session?.terminate();
  }

  private create(): Session {
    // The thread starts first, so that the engine is compiled while we would only be waiting for it.
    const started = isEngineLoaded() || this.launch.isolation === 'process' ? undefined : startThread(this.launch);
    return new (loadEngine().Session)(this.launch, this.paths, this.timeoutPrefix, started);
  }
}
