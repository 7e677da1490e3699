/** The frames of the code that called `entry`, innermost first. */
export function callSites(entry: Function, most = Infinity): NodeJS.CallSite[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  // Reflect.set does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'prepareStackTrace', (_: Error, sites: NodeJS.CallSite[]) => sites);
  Reflect.set(Error, 'stackTraceLimit', most);
  const trace: { stack?: NodeJS.CallSite[] | string } = {};
  Error.captureStackTrace(trace, entry);
  const sites = trace.stack;
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return Array.isArray(sites) ? sites : [];
}
