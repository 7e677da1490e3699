const { createHighlighter } = await import('shiki');
const highlighter = await createHighlighter({ themes: ['nord'], langs: ['js'] });
const transformer = {
  line(node, number) {
    node.properties['data-line'] = number;
    if (number === 2) this.addClassToHast(node, 'marked');
  },
  tokens: (lines) => lines.forEach((line) => line.forEach((token) => (token.content = token.content.toUpperCase()))),
  pre: (node) => void node.children.push({ type: 'text', value: 'end' }),
};
console.log(
  highlighter.codeToHtml('const a = 1;\nlet b = [a];', { lang: 'js', theme: 'nord', transformers: [transformer] }),
);
console.log(highlighter.getLoadedThemes());
