const esbuild = await import('esbuild');
const { setTimeout: pause } = await import('node:timers/promises');
const plugin = {
  name: 'virtual',
  setup(build) {
    build.initialOptions.minify = true;
    build.onResolve({ filter: /^v:/ }, ({ path }) => ({ path, namespace: 'v' }));
    build.onLoad({ filter: /./, namespace: 'v' }, async ({ path }) => ({
      contents: await pause(2, 'export default ' + JSON.stringify(path)),
    }));
    build.onEnd(({ errors }) => console.log('ended with', errors.length));
  },
};
const options = { bundle: true, write: false, plugins: [plugin], logLevel: 'silent' };
const { outputFiles } = await esbuild.build({
  ...options,
  stdin: { contents: 'import a from "v:a"; import b from "v:b"; console.log(a, b)' },
});
console.log(outputFiles[0].text, new TextDecoder().decode(outputFiles[0].contents));
try {
  await esbuild.build({ ...options, stdin: { contents: 'let let' } });
} catch (error) {
  console.log(error.errors[0].text);
}
