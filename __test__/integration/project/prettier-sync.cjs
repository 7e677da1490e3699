const prettier = require('@prettier/sync');

console.log(prettier.format('a  =  [1,2]', { parser: 'babel' }), prettier.version, prettier.getFileInfo('a.ts'));
try {
  prettier.format('a = (', { parser: 'babel' });
} catch (error) {
  console.log(error.name, error.message, error.loc);
}
