import { sandboxed } from 'safe-interp/rollup';

export default {
  input: 'src/main.js',
  // In place of: json({ compact: true })
  plugins: [sandboxed('@rollup/plugin-json', { compact: true })],
};
