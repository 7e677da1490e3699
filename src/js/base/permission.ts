/* Node's permission model does not see what an addon does, so we apply it ourselves. */

const NAMES = { child: 'ChildProcess', net: 'Net', 'fs.read': 'FileSystemRead', 'fs.write': 'FileSystemWrite' };

const { permission } = process as Partial<NodeJS.Process>;
const isAudit = (): boolean => /--permission-audit/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);

/** Throws as Node's own API would. */
export function requirePermission(scope: keyof typeof NAMES, resource: string): void {
  const flag = `--allow-${scope === 'child' ? 'child-process' : scope.replace('.', '-')}`;
  if (!permission || permission.has(scope, resource) || !process.allowedNodeEnvironmentFlags.has(flag) || isAudit())
    return;
  const error = new Error(`Access to this API has been restricted. Use ${flag} to manage permissions.`);
  throw Object.assign(error, { code: 'ERR_ACCESS_DENIED', permission: NAMES[scope], resource });
}

/** From Node 22 on, a child that is Node inherits the restrictions. Gives its `NODE_OPTIONS`. */
export function restrictedOptions(options: string | undefined, args: readonly string[]): string | undefined {
  const isGiven = [...args, ...(options?.split(/\s+/) ?? [])].some((word) => word.startsWith('--permission'));
  if (!permission || isGiven || parseInt(process.versions.node) < 22) return options;
  const flags = process.execArgv.flatMap((flag, index, all) =>
    /^--allow-fs-\w+$/.test(flag) ? `${flag}=${all[index + 1]}` : /^--(permission|allow-)/.test(flag) ? flag : [],
  );
  return [options ?? '', ...flags.map((flag) => (/\s/.test(flag) ? JSON.stringify(flag) : flag))].join(' ').trim();
}
