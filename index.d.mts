import api from './dist/types/index.js';

export * from './dist/types/index.js';
declare const main: typeof api.default;
export default main;
