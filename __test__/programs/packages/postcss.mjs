const { default: postcss, CssSyntaxError } = await import('postcss');
const { setTimeout: pause } = await import('node:timers/promises');
const plugin = {
  postcssPlugin: 'mine',
  seen: [],
  async Once(root, { Comment }) {
    root.prepend(new Comment({ text: await pause(1, 'first') }));
  },
  Declaration(declaration, { result }) {
    plugin.seen.push(declaration.prop);
    if (declaration.value === 'red') declaration.value = 'blue';
    if (declaration.prop === 'bad') throw declaration.error('refused');
    if (declaration.important) declaration.warn(result, 'important');
  },
};
const result = await wait(postcss([plugin]).process('a { color: red; top: 0 !important }', { from: undefined }));
console.log(result.css, result.warnings().map(String), plugin.seen);
for (const css of ['a { bad: 1 }', 'a {']) {
  try {
    await wait(postcss([plugin]).process(css, { from: undefined }));
  } catch (error) {
    console.log(error instanceof CssSyntaxError, error.message, error.line, error.showSourceCode(false));
  }
}
