// A Prettier plugin whose hook stays on the caller's side, where it can use the caller's state.
import { callback, makeSynchronized } from 'unawait';

const format = makeSynchronized(async (source, preprocess) => {
  const { format } = await import('prettier');
  const { babel } = (await import('prettier/plugins/babel')).parsers;
  const parse = async (text, options) => babel.parse((options.originalText = await preprocess(text)), options);
  return format(source, { parser: 'hooked', plugins: [{ parsers: { hooked: { ...babel, parse } } }] });
});

const aliases = new Map([['@app', './src']]);
const resolveAliases = callback((text) => text.replaceAll(/@\w+/g, (name) => aliases.get(name) ?? name));
console.log(format(`import  {main} from '@app/main.js'`, resolveAliases));
