const { PGlite } = await import('@electric-sql/pglite');
const db = await PGlite.create();
await db.exec('create table t (n int primary key, data bytea, at timestamptz)');
await db.transaction(async (tx) => {
  await tx.query('insert into t values ($1, $2, $3)', [1, Uint8Array.of(1, 2), new Date(0)]);
  await tx.sql`insert into t (n) values (${2})`;
});
const failure = new Error('undo');
for (const end of [
  async (tx) => await tx.query('insert into t values (1)'),
  () => {
    throw failure;
  },
]) {
  try {
    await db.transaction(async (tx) => {
      await tx.query('insert into t values (3)');
      await end(tx);
    });
  } catch (error) {
    console.log(error === failure, error.code, error.message);
  }
}
await db.listen('news', (payload) => console.log('heard', payload));
await db.query("notify news, 'hello'");
console.log(await db.query('select * from t order by n'));
await db.close();
