import { copy, importSync, type Job, release, start, wait } from 'unawait';

type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const is =
  <Expected,>() =>
  <Actual,>(_: Actual, ..._proof: Equal<Actual, Expected> extends true ? [] : [never]) => {};

const fs = importSync<typeof import('node:fs/promises')>('node:fs/promises');
is<string>()(fs.readFile('a', 'utf8'));
fs.readFile('a').readUInt8(0);
is<boolean>()(fs.stat('a').isFile());
is<Date>()(fs.stat('a').mtime);
{
  using handle = fs.open('a');
  for (const line of handle.readLines()) is<string>()(line);
  fs.readFile(handle);
}
// @ts-expect-error -- it takes a path
fs.stat(1);

declare class Database {
  protected secret: number;
  constructor(name: string);
  constructor(port: number, host: string);
  static open(): Promise<Database>;
  ready: Promise<boolean>;
  settings: { depth: number };
  query(text: string): Promise<{ rows: number[] }>;
  attach(other: Database): void;
  transaction(work: (tx: Database) => Promise<number>): Promise<number>;
  use(plugin: { name: string; setup(db: Database): void | Promise<void> }): this;
  select(): { limit(count: number): PromiseLike<string[]> & { offset(count: number): void } };
}

const library = importSync<{ Database: typeof Database }>('database');
const db = library.Database.open();
db.attach(new library.Database('name'));
db.attach(new library.Database(1, 'host'));
// @ts-expect-error -- no such overload
new library.Database(1);
is<boolean>()(db.ready);
is<number>()(db.transaction((tx) => tx.query('a').rows[0]));
db.use({ name: 'mine', setup: (inner) => void is<boolean>()(inner.ready) }).query('b');
is<string[]>()(wait(db.select().limit(1)));
is<number>()(copy(db).settings.depth);
// @ts-expect-error -- a snapshot has no methods
copy(db).query('a');

const job: Job<{ rows: number[] }> = start(db.query, 'a');
is<number[]>()(wait(job, { timeout: 1 }).rows);
is<[{ rows: number[] }, number]>()(wait([job, start(db.transaction, () => 1)]));
// @ts-expect-error -- the argument is missing
start(db.query);
release(db);
importSync('untyped').anything.goes();
