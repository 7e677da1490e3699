/* The build wraps the worker's code in `function (require, importUrl, welcome)`. */

/** `import()`, which code that is compiled by `node:vm` does not have. */
declare const importUrl: (url: string) => Promise<Record<string, unknown>>;
/** A worker in a process has none. */
declare const welcome: import('../transport/identity').Welcome | undefined;
