// Measures one contender on one row, and prints the result as JSON.
const [suite, name, contender] = process.argv.slice(2);
const { rows } = await import(`./suites/${suite}.mjs`);
const result = await rows.find((row) => row.name === name).run(contender);
process.stdout.write(`${JSON.stringify(result)}\n`, () => process.exit());
