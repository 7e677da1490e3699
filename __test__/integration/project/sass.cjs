const sass = require('sass-embedded');

const functions = { 'twice($n)': ([number]) => new sass.SassNumber(2 * number.value) };
const importers = [
  { canonicalize: (url) => new URL(`test:${url}`), load: () => ({ contents: '$c: red;', syntax: 'scss' }) },
];
const source = '@use "colors"; @for $i from 1 through 3000 { .a#{$i} { b: twice($i); c: colors.$c } }';
console.log(sass.compileString(source, { functions, importers }).css);
try {
  sass.compileString('a { b: ', { alertColor: false });
} catch (error) {
  console.log(error.sassMessage);
}
